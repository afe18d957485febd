//! An operator's machine, and hubs that have ops for it.

use std::{
    fs,
    io::{PipeWriter, Write},
    path::PathBuf,
    process::Command,
    time::SystemTime,
};

use cairn_protocol::{
    Timestamp,
    signed::{Deed, Intent, Op, PublicKey},
};
use cairn_tests::{Finished, Mock, MockReply, Process, command, eventually};
use serde_json::{Value, json};
use tempfile::TempDir;

pub struct Desk {
    home: TempDir,
    variables: Vec<(String, String)>,
}

/// A program on a pseudo-terminal.
pub struct Screen {
    process: Process,
    keyboard: PipeWriter,
    /// Holds the name of the terminal's device.
    device: PathBuf,
    read: usize,
}

impl Desk {
    pub fn new() -> Self {
        Self { home: TempDir::new().unwrap(), variables: Vec::new() }
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    pub fn point_at(&mut self, url: &str, token: &str) {
        self.set("CAIRN_HUB_URL", url);
        self.set("CAIRN_TOKEN", token);
    }

    /// A stand-in for the hub, which lists these ops and takes any signature.
    pub fn facing(&mut self, ops: &[Op]) -> Mock {
        self.facing_items(ops.iter().map(|op| json!({"op_blob": op.to_blob().unwrap()})).collect())
    }

    pub fn facing_items(&mut self, items: Value) -> Mock {
        let hub = Mock::start(move |request| {
            let body = if request.method == "GET" { json!({"items": items}) } else { json!({"status": "signed"}) };
            Some(MockReply::new(200, body))
        });
        self.point_at(&hub.url, "a-token");
        hub
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub fn save(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = command(words.next().unwrap());
        command.args(words).current_dir(self.home.path()).env("HOME", self.home.path()).envs(self.variables.clone());
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        Process::run(&mut self.command(line))
    }

    pub fn pipe(&self, input: &str, line: &str) -> Finished {
        self.save("stdin", input);
        Process::run(self.command(line).stdin(fs::File::open(self.path("stdin")).unwrap()))
    }

    pub fn sign(&self, arguments: &str) -> Finished {
        self.run(&format!("cairn-sign {arguments}"))
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str, cause: &str) -> String {
        let output = self.sign(arguments).failed();
        assert!(output.contains(cause), "{arguments}: {output}");
        output
    }

    pub fn on_terminal(&self, arguments: &str) -> Screen {
        let (input, keyboard) = std::io::pipe().unwrap();
        let mut script = self.command("script --quiet --return --flush /dev/null --command");
        let process = Process::start(script.arg(format!("tty > device; cairn-sign {arguments}")).stdin(input));
        Screen { process, keyboard, device: self.path("device"), read: 0 }
    }

    pub fn generate(&self, name: &str) -> PublicKey {
        self.generate_with(name, "-t ed25519", "");
        self.public(name)
    }

    pub fn generate_with(&self, name: &str, options: &str, passphrase: &str) {
        let mut keygen = self.command(&format!("ssh-keygen -q -C ops@laptop -f {name} {options}"));
        Process::run(keygen.args(["-N", passphrase])).succeeded();
    }

    pub fn public(&self, name: &str) -> PublicKey {
        self.read(&format!("{name}.pub")).rsplit_once(' ').unwrap().0.parse().unwrap()
    }

    #[track_caller]
    pub fn assert_openssh_accepts(&self, key: &PublicKey, namespace: &str, message: &str, signature: &str) {
        self.save("allowed", format!("operator {key}\n"));
        self.save("signature", signature);
        let verify = format!("ssh-keygen -Y verify -f allowed -I operator -n {namespace} -s signature");
        assert!(self.pipe(message, &verify).succeeded().contains(&key.fingerprint()));
    }
}

impl Screen {
    pub fn answer(&mut self, prompt: &str, answer: &str) {
        self.wait_for(prompt);
        self.keyboard.write_all(format!("{answer}\n").as_bytes()).unwrap();
    }

    /// Types only once the terminal has stopped echoing.
    pub fn answer_in_secret(&mut self, prompt: &str, answer: &str) {
        self.wait_for(prompt);
        let device = fs::read_to_string(&self.device).unwrap();
        eventually("the echo to be off", || {
            Process::run(command("stty").args(["-aF", device.trim()])).succeeded().contains(" -echo ").then_some(())
        });
        self.answer("", answer);
    }

    pub fn wait_for(&mut self, text: &str) {
        self.read += eventually(text, || {
            let (is_running, shown) = (self.process.is_running(), self.process.stdout());
            let end = shown[self.read..].find(text).map(|at| at + text.len());
            assert!(is_running || end.is_some(), "it ended without showing {text:?}:\n{shown}");
            end
        });
    }

    pub fn finish(self) -> Finished {
        self.process.wait()
    }
}

pub fn now() -> Timestamp {
    SystemTime::now().into()
}

pub fn drop_volume(volume: &str) -> Intent {
    Deed::DropVolume { guest: "db".into(), volume: volume.into() }.on(&format!("id-of-{volume}"))
}

pub fn op(id: &str, volume: &str) -> Op {
    let Intent { op_type, target, params } = drop_volume(volume);
    let [op_id, host, agent, nonce] = [id, "web", "agent-1", "0123456789abcdef"].map(String::from);
    Op { op_id, op_type, host, agent, target, params, nonce, issued_at: now(), expires_at: now().plus_seconds(3600) }
}

/// The path and the signature of each that was posted.
pub fn posted(hub: &Mock) -> Vec<(String, String)> {
    let posts = hub.requests().into_iter().filter(|request| request.method == "POST");
    posts.map(|request| (request.path.clone(), request.json()["signature"].as_str().unwrap().into())).collect()
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}
