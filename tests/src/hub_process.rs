//! The real hub, as a process.

use std::{
    ffi::OsStr,
    process::Command,
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use crate::{Client, Emulator, PASSWORD, Place, Process, emulator, free_port, is_lambda_pass};

pub struct HubProcess {
    pub process: Process,
    pub url: String,
    /// In the pass through Lambda.
    _lambda: Option<(Emulator, Option<Sweeper>)>,
}

/// The sweep's function, and what stops its schedule.
type Sweeper = (Process, Sender<()>);

impl HubProcess {
    pub fn start(place: &Place) -> Self {
        Self::spawn(&mut Self::command(place, 0))
    }

    /// `cairn serve` on this port, or on any for 0.
    pub fn command(place: &Place, port: u16) -> Command {
        let mut command = place.command("cairn");
        command.args(["serve", "--listen", &format!("127.0.0.1:{port}")]);
        command.env("CAIRN_ADMIN_PASSWORD", PASSWORD).env("CAIRN_LOG", "trace");
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        if is_lambda_pass() {
            return Self::spawn_functions(command);
        }
        let mut process = Process::start(command);
        Self { url: process.line_after("Listening on "), process, _lambda: None }
    }

    /// The two functions that do what this `cairn serve` would.
    fn spawn_functions(serve: &Command) -> Self {
        let words: Vec<&str> = serve.get_args().filter_map(OsStr::to_str).collect();
        let (listen, sweep_every) = match words[..] {
            ["serve", "--listen", listen] => (listen, 60),
            ["serve", "--listen", listen, "--sweep-every", seconds] => (listen, seconds.parse().unwrap()),
            _ => panic!("a function cannot do {words:?}: name this test in scripts/test-lambda.sh"),
        };
        let port = listen.rsplit(':').next().unwrap().parse().unwrap();
        let emulator = Emulator::on(if port == 0 { free_port() } else { port });
        let function = || {
            let mut function = Command::new("cairn-lambda");
            // A function takes its URL for HTTPS, and the emulator's is not.
            function.env_clear().env("CAIRN_PUBLIC_URL", &emulator.url);
            function.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));
            function
        };
        let process = emulator.run_http(&mut function());
        let sweeper = (sweep_every > 0).then(|| {
            let (url, (stop, stopped)) = (emulator.url.clone(), mpsc::channel());
            thread::spawn(move || {
                while emulator::schedule(&url, "{}").is_some()
                    && stopped.recv_timeout(Duration::from_secs(sweep_every)) == Err(RecvTimeoutError::Timeout)
                {
                }
            });
            (emulator.run_sweep(&mut function()), stop)
        });
        Self { process, url: emulator.url.clone(), _lambda: Some((emulator, sweeper)) }
    }

    pub fn admin(&self) -> Client {
        Client::new(&self.url).log_in("admin", PASSWORD)
    }
}
