//! Ten thousand agents that wait for news at one real `cairn serve`, over HTTP and over HTTPS.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
    sync::Arc,
    time::Instant,
};

use cairn_protocol::delivery::MAX_WAIT_SECONDS;
use cairn_tests::{HubProcess, Process, World};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::{
    crowd::in_parallel,
    fleet::{leave_unsearched, name},
    shipped::peak_mib,
    tls,
    verdict::Verdict,
};

const AGENTS: usize = 10_000;
const LIMIT_MIB: f64 = 256.0;

trait Stream: Read + Write + Send {
    fn socket(&self) -> &TcpStream;
}

impl Stream for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl Stream for StreamOwned<ClientConnection, TcpStream> {
    fn socket(&self) -> &TcpStream {
        &self.sock
    }
}

pub fn measure(verdict: &mut Verdict) {
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    let world = World::at_real_time();
    let (admin, folder) = (world.admin(), world.place.scratch.path());
    let tokens = in_parallel(4, AGENTS, |number| admin.add_host(&name(number)));
    let operator = admin.add_token(&["hosts:write"]);
    tls::certify(folder);
    let mut authorities = RootCertStore::empty();
    authorities.add(CertificateDer::from_pem_file(folder.join("ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the agent has")]
    let trust = ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let trust = trust.with_safe_default_protocol_versions().unwrap().with_root_certificates(authorities);
    let trust = Arc::new(trust.with_no_client_auth());

    for scheme in ["http", "https"] {
        verdict.begin(&format!("{AGENTS} agents that wait for news, over {scheme}"));
        let mut serve = HubProcess::command(&world.place, 0);
        if scheme == "https" {
            serve.arg("--tls-cert").arg(folder.join("cert.pem")).arg("--tls-key").arg(folder.join("key.pem"));
        }
        let mut hub = Process::start(serve.env("CAIRN_LOG", "info"));
        let address = hub.line_after(&format!("Listening on {scheme}://"));
        let send = |request: &str, rest: &str| {
            let socket = TcpStream::connect(&address).unwrap();
            socket.set_nodelay(true).unwrap();
            let mut stream: Box<dyn Stream> = match scheme {
                "http" => Box::new(socket),
                _ => {
                    let client = ClientConnection::new(trust.clone(), "127.0.0.1".try_into().unwrap());
                    Box::new(StreamOwned::new(client.unwrap(), socket))
                }
            };
            stream.write_all(format!("{request} HTTP/1.1\r\nhost: {address}\r\n{rest}").as_bytes()).unwrap();
            stream
        };
        let change = |request: &str, token: &str, body: &str| {
            let rest = format!("authorization: Bearer {token}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
            assert!(answer(&mut *send(request, &rest)).starts_with("HTTP/1.1 200 "), "{request}");
        };

        let poll = |nth: usize| {
            let polled =
                answer(&mut *send("GET /api/v1/poll", &format!("authorization: Bearer {}\r\n\r\n", tokens[nth])));
            polled.split(r#""ticket":""#).nth(1).unwrap().split('"').next().unwrap().to_owned()
        };
        let tickets = in_parallel(4, AGENTS, poll);
        let wait =
            |nth: usize| send(&format!("GET /api/v1/wait?seconds={MAX_WAIT_SECONDS}&ticket={}", tickets[nth]), "\r\n");
        let mut waiting = in_parallel(16, AGENTS, wait);
        let began = Instant::now();
        change("POST /api/v1/host-report", &tokens[1], "{}");
        verdict.note("a report among them", began.elapsed().as_secs_f64() * 1000.0, "ms");
        let began = Instant::now();
        change(&format!("PATCH /api/v1/hosts/{}", name(0)), operator.token(), &format!(r#"{{"tags": ["{scheme}"]}}"#));
        assert!(answer(&mut *waiting.swap_remove(0)).ends_with(r#"{"news":true}"#));
        verdict.hold("from a change to its news", began.elapsed().as_secs_f64(), 2.0, "s");

        let is_answered = |stream: &mut Box<dyn Stream>| {
            stream.socket().set_nonblocking(true).unwrap();
            !stream.read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        };
        let gone = waiting.iter_mut().map(is_answered).filter(|is_answered| *is_answered).count();
        verdict.hold("others that are not waiting", gone as f64, 0.0, "");
        verdict.hold("the hub's peak memory", peak_mib(&hub), LIMIT_MIB, "MiB");
        let began = Instant::now();
        hub.terminate().succeeded();
        verdict.note("its shutdown", began.elapsed().as_secs_f64(), "s");
    }
    leave_unsearched(&world);
}

/// The start of a response, which is all of a short one.
fn answer(stream: &mut dyn Stream) -> String {
    let mut bytes = [0; 4096];
    let length = stream.read(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes[..length]).into_owned()
}
