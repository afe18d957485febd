//! A Windows machine of a test's own: a Wine prefix with only a C: drive, and the agent among its downloads.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use cairn_tests::{Client, Finished, Process, command, eventually};
use serde_json::Value;
use tempfile::TempDir;

pub const TARGET: &str = "x86_64-pc-windows-gnu";
pub const DOWNLOADED: &str = r"C:\My Downloads\cairn-agent.exe";
pub const INSTALLED: &str = r"C:\Program Files\Cairn\cairn-agent.exe";
pub const DATA: &str = r"C:\ProgramData\Cairn";

pub fn shipped() -> PathBuf {
    crate::dist().join(TARGET).join("cairn-agent.exe")
}

pub struct Windows {
    home: TempDir,
}

impl Windows {
    pub fn boot() -> Self {
        let windows = Self { home: TempDir::new().unwrap() };
        fs::create_dir_all(windows.path(r"C:\My Downloads")).unwrap();
        windows.power_on();
        windows.run(&["winecfg", "-v", "win10"]).succeeded();
        fs::remove_file(windows.home.path().join("prefix/dosdevices/z:")).unwrap();
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/dist/windows/prng.c");
        let library = windows.path(r"C:\windows\system32\bcryptprimitives.dll");
        let mut compiler = windows.unix("x86_64-w64-mingw32-gcc");
        Process::run(compiler.args(["-Wall", "-Werror", "-shared", "-o"]).arg(library).arg(source)).succeeded();
        fs::copy(shipped(), windows.path(DOWNLOADED)).unwrap();
        windows
    }

    /// Left to itself, Wine stops its services when the last other program ends.
    fn power_on(&self) {
        Process::run(self.unix("wineserver").arg("--persistent")).succeeded();
    }

    /// This ends the processes of this prefix alone.
    fn power_off(&self) {
        for option in ["--kill", "--wait"] {
            Process::run(self.unix("wineserver").arg(option));
        }
    }

    pub fn reboot(&self) {
        self.power_off();
        self.power_on();
        self.run(&["cmd", "/c", "exit"]).succeeded();
    }

    /// A program of this machine's, with what Wine needs in its environment.
    pub fn unix(&self, program: &str) -> Command {
        let (mut command, home) = (command(program), self.home.path());
        command.env("HOME", home).env("WINEPREFIX", home.join("prefix")).current_dir(self.path(r"C:\"));
        // Without these overrides, a new prefix offers to download .NET and a browser engine.
        command.env("WINEDLLOVERRIDES", "mscoree,mshtml,winemenubuilder.exe=").env("WINEDEBUG", "-all");
        command.env("LC_ALL", "C.UTF-8");
        command
    }

    pub fn command(&self, line: &[&str]) -> Command {
        let mut wine = self.unix("wine");
        wine.args(line);
        wine
    }

    pub fn run(&self, line: &[&str]) -> Finished {
        Process::run(&mut self.command(line))
    }

    /// With intervals of a second, unless the options say otherwise.
    pub fn installer(&self, hub: &str, token: &str, options: &[&str]) -> Command {
        let mut install = self.command(&[DOWNLOADED, "install", "--hub-url", hub]);
        install.args(["--sample-seconds", "1", "--report-seconds", "1"]).args(options).env("CAIRN_TOKEN", token);
        install
    }

    #[track_caller]
    pub fn install(&self, hub: &str, token: &str, options: &[&str]) -> String {
        Process::run(&mut self.installer(hub, token, options)).succeeded()
    }

    pub fn path(&self, on_c: &str) -> PathBuf {
        self.home.path().join("prefix/drive_c").join(on_c.strip_prefix(r"C:\").unwrap().replace('\\', "/"))
    }

    pub fn data(&self, name: &str) -> PathBuf {
        self.path(DATA).join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.data("logs/agent.log")).unwrap_or_default()
    }

    pub fn await_log(&self, words: &str) {
        eventually(words, || self.log().contains(words).then_some(()));
    }

    /// As `sc query` has it, with single spaces.
    pub fn service(&self) -> String {
        self.run(&["sc", "query", "cairn-agent"]).stdout.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub fn stop_service(&self) {
        self.run(&["net", "stop", "cairn-agent"]).succeeded();
        eventually("the service to stop", || self.service().contains("STOPPED").then_some(()));
    }

    /// Each agent process and its parent.
    pub fn agents(&self) -> Vec<(u32, u32)> {
        let table =
            self.run(&["wmic", "process", "get", "name,parentprocessid,processid"]).succeeded().replace('\0', "");
        let ids = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["cairn-agent.exe", parent, id] => Some((id.parse().unwrap(), parent.parse().unwrap())),
            _ => None,
        };
        table.lines().filter_map(ids).collect()
    }

    /// The ids of the service's two processes.
    pub fn supervisor_and_agent(&self) -> (u32, u32) {
        let agents = self.agents();
        assert_eq!(agents.len(), 2, "{agents:?}");
        let (agent, supervisor) = *agents.iter().find(|(_, parent)| agents.iter().any(|(id, _)| id == parent)).unwrap();
        (supervisor, agent)
    }

    pub fn kill(&self, id: u32) {
        self.run(&["taskkill", "/f", "/pid", &id.to_string()]).succeeded();
    }
}

impl Drop for Windows {
    fn drop(&mut self) {
        self.power_off();
        if std::thread::panicking() {
            eprintln!("--- the service's log ---\n{}", self.log());
        }
    }
}

/// The first report of the host `pc` that differs from the one that the hub has now.
pub fn next_report(admin: &Client) -> Value {
    let latest = || admin.report_of("pc");
    let before = latest();
    eventually("a report", || Some(latest()).filter(|report| report["collected_at"] != before["collected_at"]))
}
