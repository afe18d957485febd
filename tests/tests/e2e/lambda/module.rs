//! The Terraform module against the hub. `infra/terraform/tests` shows that these files are what it deploys.

use std::{
    collections::BTreeSet,
    ffi::OsStr,
    fs,
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    os::unix::ffi::OsStrExt,
    sync::mpsc::{self, Receiver, Sender},
    thread,
};

use cairn_model::{Prefix, layout::OldVersions};
use cairn_tests::{Client, Emulator, Mock, PASSWORD, Place, Process, block_on, repository};
use serde_json::{Value, json};

use super::function;

/// An IAM action, and the resource that it is on.
type Grant = (String, String);

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

fn granted() -> BTreeSet<Grant> {
    let policy: Value = serde_json::from_str(&read("infra/terraform/store-policy.json.tftpl")).unwrap();
    let mut grants = BTreeSet::new();
    for statement in policy["Statement"].as_array().unwrap() {
        assert!(statement["Effect"] == "Allow" && statement["Condition"].is_null());
        let on = |action: &Value| (action.as_str().unwrap().into(), statement["Resource"].as_str().unwrap().into());
        grants.extend(statement["Action"].as_array().unwrap().iter().map(on));
    }
    grants
}

/// What AWS asks of the caller of an S3 operation, by the SDK's name for it.
fn needed_for(operation: &str) -> Grant {
    let (action, resource) = match operation {
        "get_object" => ("s3:GetObject", "${bucket_arn}/*"),
        "put_object" => ("s3:PutObject", "${bucket_arn}/*"),
        "delete_object" => ("s3:DeleteObject", "${bucket_arn}/*"),
        "list_objects_v2" => ("s3:ListBucket", "${bucket_arn}"),
        _ => panic!("the hub calls {operation}: add what that needs here, and to the module's policy"),
    };
    (action.into(), resource.into())
}

/// The operation and the key of a request. Any other query, or a header about ACLs or tags, would need more rights.
fn operation_of(head: &str) -> (&'static str, String) {
    let is_known = |name: &str| {
        !name.starts_with("x-amz-") || ["x-amz-date", "x-amz-content-sha256", "x-amz-user-agent"].contains(&name)
    };
    assert!(head.lines().skip(1).filter_map(|line| line.split(':').next()).all(is_known), "{head}");
    let [method, target] = [0, 1].map(|word| head.split(' ').nth(word).unwrap());
    let (path, query) = target.split_once('?').unwrap();
    let operation = match (method, query) {
        ("GET", "x-id=GetObject") => "get_object",
        ("PUT", "x-id=PutObject") => "put_object",
        ("DELETE", "x-id=DeleteObject") => "delete_object",
        ("GET", _) if query.starts_with("list-type=2&") => "list_objects_v2",
        _ => panic!("an unknown request: {head}"),
    };
    // After the bucket and the test's prefix.
    (operation, path.splitn(4, '/').nth(3).unwrap_or_default().into())
}

/// Passes connections on to SeaweedFS untouched, and tells the head of each request.
fn wiretap() -> (String, Receiver<String>) {
    let (listener, (heads, heard)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let (url, server) = (format!("http://{}", listener.local_addr().unwrap()), Place::s3_endpoint());
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (server, heads) = (TcpStream::connect(server.trim_start_matches("http://")).unwrap(), heads.clone());
            let mut back = (server.try_clone().unwrap(), client.try_clone().unwrap());
            thread::spawn(move || (io::copy(&mut back.0, &mut back.1), back.1.shutdown(Shutdown::Both)));
            thread::spawn(move || (relay(client, &server, &heads), server.shutdown(Shutdown::Both)));
        }
    });
    (url, heard)
}

fn relay(client: TcpStream, mut server: &TcpStream, heads: &Sender<String>) -> Option<()> {
    let mut client = BufReader::new(client);
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            client.read_line(&mut head).ok().filter(|&length| length > 0)?;
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        heads.send(head.clone()).ok()?;
        server.write_all(head.as_bytes()).ok()?;
        io::copy(&mut client.by_ref().take(length.unwrap_or(0)), &mut server).ok()?;
    }
}

#[test]
fn the_policy_is_exactly_what_each_function_asks_of_the_bucket_on_s3() {
    let (place, emulator) = (Place::s3(), Emulator::start());
    let [(http_tap, from_http), (sweep_tap, from_sweep)] = [(); 2].map(|()| wiretap());
    let _http = emulator.run_http(function(&place).env("AWS_ENDPOINT_URL", http_tap));
    let _sweep = emulator.run_sweep(function(&place).env("AWS_ENDPOINT_URL", sweep_tap));
    let admin = Client::new(&emulator.url).log_in("admin", PASSWORD);
    let host = admin.with_token(&admin.add_host("web"));
    // As a request that died long ago would have left it.
    let note = json!({"revision": 1, "writes": [], "data": cairn_core::platform::pending::Work::Outbox { key: "gone.json".into() }});
    block_on(place.open().create("pending/0.json", note.to_string().into())).unwrap();
    let minute = || {
        host.post("/host-report", json!({})).expect(200);
        emulator.schedule("{}").unwrap();
    };
    minute();
    for heads in [&from_http, &from_sweep] {
        assert_eq!(heads.try_iter().map(|head| needed_for(operation_of(&head).0)).collect::<BTreeSet<_>>(), granted());
    }

    // What is rewritten all the time must be under a rule that soon drops its old versions.
    minute();
    let requests = from_http.try_iter().chain(from_sweep.try_iter()).map(|head| operation_of(&head));
    let written: Vec<String> =
        requests.filter(|(operation, _)| *operation == "put_object").map(|(_, key)| key).collect();
    assert!(written.len() >= 2, "{written:?}");
    // The first report of an hour also seals a chunk, which is written once.
    for key in written.iter().filter(|key| !key.starts_with("history/")) {
        assert!(Prefix::of(key).unwrap().old_versions() == OldVersions::OneDay, "old versions of {key} would pile up");
    }
}

/// A run shows only the paths that it takes. This shows the rest: one file holds the client.
#[test]
fn the_policy_is_exactly_what_the_code_can_ask_of_the_bucket() {
    let source: String = read("hub-fn/crates/store/src/s3.rs").split_whitespace().collect();
    // Writes have a client of their own, which does not retry.
    let source = source.replace("self.writer.", "self.client.");
    let calls = source.split("self.client.").skip(1).map(|rest| needed_for(rest.split('(').next().unwrap()));
    assert_eq!(calls.collect::<BTreeSet<_>>(), granted());
}

#[test]
fn the_hub_reads_every_variable_that_the_module_sets() {
    let functions = read("infra/terraform/functions.tf");
    let assigned = functions.lines().filter_map(|line| Some(line.split_once('=')?.0.trim()));
    let names: BTreeSet<&str> =
        assigned.filter(|name| name.starts_with(char::is_uppercase) && !name.contains(char::is_lowercase)).collect();
    assert!(names.contains("CAIRN_STORE") && names.contains("CAIRN_LAMBDA_ROLE"), "{names:?}");

    // No variable may hold what is not text, so a function that gets as far as asking for an event did not read it.
    let starts_despite = |name: &str| {
        let (place, runtime) = (Place::directory(), Mock::start(|_| None));
        let mut function = function(&place);
        function.envs(Emulator::variables(&runtime.url)).env(name, OsStr::from_bytes(b"\xff"));
        Process::run(&mut function).failed();
        !runtime.requests().is_empty()
    };
    assert!(starts_despite("CAIRN_SWEEP_EVERY"));
    assert_eq!(names.into_iter().filter(|name| starts_despite(name)).collect::<Vec<_>>(), [""; 0]);
}
