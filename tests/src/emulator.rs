//! cargo-lambda's emulator, with a Function URL on the hub's function and a way to invoke the sweep's.

use std::{fs, net::TcpStream, process::Command, sync::Arc, thread};

use cairn_core::platform::Hub;
use cairn_hub::{lambda, router::router};
use lambda_http::{Adapter, Context, LambdaEvent, Service, service_fn};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{Client, Process, block_on, eventually, free_port, process::outside_command, tool};

/// The emulator's name for the function at the root of its URL.
const HTTP: &str = "_";
const SWEEP: &str = "sweep";
const INSTANCES: usize = 4;

/// Whether this is the pass of `scripts/test-lambda.sh`, in which every hub is behind the emulator and on SeaweedFS.
pub fn is_lambda_pass() -> bool {
    std::env::var_os("CAIRN_TEST_LAMBDA").is_some_and(|value| !value.is_empty())
}

pub struct Emulator {
    pub url: String,
    _process: Process,
    _project: TempDir,
}

impl Emulator {
    pub fn start() -> Self {
        Self::on(free_port())
    }

    pub fn on(port: u16) -> Self {
        // It insists on a Cargo project that has the function, though it builds nothing.
        let project = TempDir::new().unwrap();
        let manifest = format!("[package]\nname = \"f\"\n[[bin]]\nname = \"{SWEEP}\"\npath = \"f.rs\"\n");
        fs::write(project.path().join("Cargo.toml"), manifest).unwrap();
        let mut watch = outside_command(tool("cargo-lambda"));
        watch.args(["lambda", "watch", "--only-lambda-apis", "--disable-cors", "-A", "127.0.0.1"]);
        watch.envs(
            std::env::vars().filter(|(name, _)| name == "HOME" || name == "CARGO" || name.starts_with("RUSTUP_")),
        );
        let mut process = Process::start(watch.args(["-P", &port.to_string()]).current_dir(project.path()));
        eventually("the emulator", || {
            assert!(process.is_running(), "{}", process.stdout());
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
        Self { url: format!("http://127.0.0.1:{port}"), _process: process, _project: project }
    }

    /// What Lambda puts in the environment of a function whose runtime API is at this address.
    pub fn variables(runtime_api: &str) -> [(&str, &str); 4] {
        [
            ("AWS_LAMBDA_RUNTIME_API", runtime_api),
            ("AWS_LAMBDA_FUNCTION_NAME", "cairn"),
            ("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "256"),
            ("AWS_LAMBDA_FUNCTION_VERSION", "1"),
        ]
    }

    /// Starts a program as the function behind the URL. Requests queue until it is ready.
    pub fn attach(&self, function: &mut Command) -> Process {
        Process::start(function.envs(Self::variables(&self.runtime_api(HTTP))))
    }

    /// As [`Self::attach`], and waits for its first answer.
    pub fn run_http(&self, function: &mut Command) -> Process {
        let (mut process, client) = (self.attach(function), Client::new(&self.url));
        let answered = thread::spawn(move || client.try_send("GET", "/health", b"").map(|reply| reply.status));
        eventually("the function", || {
            assert!(process.is_running(), "{}", process.stderr());
            answered.is_finished().then_some(())
        });
        assert_eq!(answered.join().unwrap().unwrap(), 200);
        process
    }

    /// Starts a program as the function that [`Self::schedule`] invokes.
    pub fn run_sweep(&self, function: &mut Command) -> Process {
        Process::start(function.envs(Self::variables(&self.runtime_api(SWEEP))).env("CAIRN_LAMBDA_ROLE", "sweep"))
    }

    /// Invokes the sweep's function. Answers with what it said, or with its error.
    pub fn schedule(&self, event: &str) -> Result<String, String> {
        schedule(&self.url, event).expect("the emulator did not answer")
    }

    /// Runs both of `cairn-lambda`'s handlers in this process, on a hub whose clock and store the test holds. Only the
    /// loop that fetches events is not the real one, which reads its address from the process's environment.
    pub(crate) fn run_in_process(&self, hub: &Arc<Hub>) {
        let (router, hub) = (router(hub.clone()), hub.clone());
        take_events(self.runtime_api(HTTP), move |event| {
            let mut handler = Adapter::from(service_fn(|request| lambda::on_request(router.clone(), request)));
            let event = serde_json::from_slice(event).map_err(|error| error.to_string())?;
            Ok(json!(block_on(handler.call(LambdaEvent::new(event, Context::default()))).unwrap()))
        });
        take_events(self.runtime_api(SWEEP), move |event| {
            let swept = block_on(lambda::on_schedule(hub.clone(), serde_json::from_slice(event).unwrap()));
            swept.map(Value::from).map_err(|error| error.to_string())
        });
    }

    fn runtime_api(&self, function: &str) -> String {
        format!("{}/.rt/{function}", self.url)
    }
}

/// `None` once the emulator has gone.
pub(crate) fn schedule(url: &str, event: &str) -> Option<Result<String, String>> {
    let path = format!("/2015-03-31/functions/{SWEEP}/invocations");
    let reply = Client::new(url).try_send("POST", &path, event.as_bytes()).ok()?;
    let said: Value = serde_json::from_str(&reply.text).ok()?;
    Some(said.as_str().map(Into::into).ok_or_else(|| said["errorMessage"].as_str().unwrap_or(&reply.text).into()))
}

/// Several instances, each of which asks for its next event on the connection that took its answer, as the real runtime
/// does. They end when the emulator does.
fn take_events(runtime_api: String, handle: impl Fn(&[u8]) -> Result<Value, String> + Clone + Send + 'static) {
    for _ in 0..INSTANCES {
        let http: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let (invocations, handle) = (format!("{runtime_api}/2018-06-01/runtime/invocation"), handle.clone());
        thread::spawn(move || {
            while let Ok(mut next) = http.get(format!("{invocations}/next")).call() {
                let id = next.headers()["lambda-runtime-aws-request-id"].to_str().unwrap().to_owned();
                let Ok(event) = next.body_mut().with_config().limit(u64::MAX).read_to_vec() else { break };
                drop(next);
                let (outcome, body) = match handle(&event) {
                    Ok(answer) => ("response", answer),
                    Err(message) => ("error", json!({"errorMessage": message})),
                };
                // The caller may have hung up.
                let _ = http.post(format!("{invocations}/{id}/{outcome}")).send(body.to_string());
            }
        });
    }
}
