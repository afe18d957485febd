//! Child processes that see only the environment that a test gives them, and end with it.

use std::{
    ffi::OsStr,
    fs,
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
};

use tempfile::TempDir;

use crate::{built_programs, eventually, leaks};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A program that `scripts/test.sh` installs.
pub fn tool(name: &str) -> PathBuf {
    let path = repository().join(".tools/venv/bin").join(name);
    assert!(path.exists(), "{name} is not installed: run scripts/test.sh");
    path
}

/// A command with an empty environment but for `PATH`, which has Cairn's own programs first, freshly built. Those in
/// the folder `CAIRN_TEST_PROGRAMS` come before them.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = outside_command(program);
    let preferred = std::env::var("CAIRN_TEST_PROGRAMS").map(|folder| folder + ":").unwrap_or_default();
    command.env("PATH", format!("{preferred}{}:{}", built_programs().display(), std::env::var("PATH").unwrap()));
    command
}

/// As [`command`], for a program that runs none of Cairn's, so that they need not be built.
pub(crate) fn outside_command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("PATH", std::env::var("PATH").unwrap());
    command.env("AWS_EC2_METADATA_DISABLED", "true").stdin(Stdio::null());
    // Whatever containers this machine has are no part of a test.
    command.env("CAIRN_DISABLED_COLLECTORS", "containers");
    command
}

/// Below the range that the system hands out, so that nothing takes it before the test's server does.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next = || 12_000 + (std::process::id() * 211 + NEXT.fetch_add(1, Ordering::Relaxed)) % 20_000;
    std::iter::repeat_with(|| next() as u16).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

pub struct Process {
    child: Child,
    output: TempDir,
}

#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let output = TempDir::new().unwrap();
        let file = |name| fs::File::create(output.path().join(name)).unwrap();
        let child = command.stdout(file("out")).stderr(file("err")).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program())), output }
    }

    pub fn run(command: &mut Command) -> Finished {
        Self::start(command).wait()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.read("out")
    }

    pub fn stderr(&self) -> String {
        self.read("err")
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// The rest of the first line of standard output that starts with `prefix`.
    pub fn line_after(&mut self, prefix: &str) -> String {
        eventually(prefix, || {
            let running = self.is_running();
            let stdout = self.stdout();
            let found = stdout.split_inclusive('\n').find_map(|line| line.strip_prefix(prefix)?.strip_suffix('\n'));
            assert!(running || found.is_some(), "it ended without printing {prefix:?}:\n{stdout}{}", self.stderr());
            found.map(Into::into)
        })
    }

    pub fn wait(mut self) -> Finished {
        let code = self.child.wait().unwrap().code();
        Finished { code, stdout: self.stdout(), stderr: self.stderr() }
    }

    pub fn signal(&self, name: &str) {
        assert!(Command::new("kill").args(["-s", name, &self.id().to_string()]).status().unwrap().success());
    }

    /// Sends SIGTERM and waits. Dropping it sends SIGKILL.
    pub fn terminate(self) -> Finished {
        self.signal("TERM");
        self.wait()
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path().join(name)).unwrap()).into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.stderr();
            eprintln!("--- process {} ---\n{}", self.id(), log.lines().rev().take(15).collect::<Vec<_>>().join("\n"));
        }
        leaks::check("a log", || self.stderr());
    }
}

impl Finished {
    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// All the output of a run that must have failed, and not by a panic.
    #[track_caller]
    pub fn failed(self) -> String {
        assert!(self.code.is_some_and(|code| code != 0 && code != 101), "{self:?}");
        self.stdout + &self.stderr
    }
}
