//! The static programs. Those for ARM run under qemu.

use std::{fs, path::Path, process::Command};

use cairn_tests::{Client, PASSWORD, Process, SECRET, command, eventually};
use tempfile::TempDir;

const X86_64: &str = "x86_64-unknown-linux-musl";
const AARCH64: &str = "aarch64-unknown-linux-musl";
const ARMV7: &str = "armv7-unknown-linux-musleabihf";

/// A folder away from the checkout, with a copy of one platform's programs.
pub struct Machine {
    home: TempDir,
    emulator: Option<&'static str>,
}

impl Machine {
    fn of(target: &str) -> Self {
        let emulator = match target {
            AARCH64 => Some("qemu-aarch64-static"),
            ARMV7 => Some("qemu-arm-static"),
            _ => None,
        };
        Self { emulator, ..Self::with_programs_in(&crate::dist().join(target)) }
    }

    pub fn with_programs_in(folder: &Path) -> Self {
        let home = TempDir::new().unwrap();
        // By another process: a file that this one has open for writing cannot be run by a test beside it.
        Process::run(command("cp").arg("-R").arg(folder.join(".")).arg(home.path())).succeeded();
        Self { home, emulator: None }
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let program = self.home.path().join(words.next().unwrap());
        let mut command = command(self.emulator.map_or(program.as_path(), Path::new));
        command.args(self.emulator.map(|_| &program)).args(words);
        command.current_dir(self.home.path()).env("HOME", self.home.path());
        command
    }

    /// Starts a hub, and checks that its pages have all that they load.
    pub fn serve(&self) -> (Process, String, Client) {
        let mut serve = self.command("cairn serve --listen 127.0.0.1:0 --store store");
        let mut hub = Process::start(serve.env("CAIRN_ADMIN_PASSWORD", PASSWORD).env("CAIRN_SECRET", SECRET));
        let url = hub.line_after("Listening on ");
        let fetch = |path: &str| Process::run(command("curl").arg("-fsS").arg(format!("{url}{path}"))).succeeded();
        let page = fetch("/login");
        let assets: Vec<_> = page.split('"').filter(|part| part.starts_with("/assets/")).collect();
        assert!(assets.iter().any(|path| path.ends_with(".css")), "{page}");
        assert!(assets.iter().all(|path| !fetch(path).is_empty()));
        let admin = Client::new(&url).log_in("admin", PASSWORD);
        (hub, url, admin)
    }

    /// Runs the agent until the hub has had two of its reports, then stops it as a service manager would.
    pub fn report_to(&self, url: &str, admin: &Client) {
        let mut run = self.command("cairn-agent run --state-dir state --sample-seconds 1 --report-seconds 1");
        let agent = Process::start(run.env("CAIRN_HUB_URL", url).env("CAIRN_TOKEN", admin.add_host("box")));
        let latest = || Some(admin.report_of("box")).filter(|it| !it.is_null());
        let first = eventually("a report", latest);
        let report = eventually("another", || latest().filter(|it| it["collected_at"] != first["collected_at"]));
        agent.terminate().succeeded();

        // Over 4 GiB, these would wrap in an agent that counted in 32 bits.
        let meminfo = fs::read_to_string("/proc/meminfo").unwrap();
        let kib: u64 = meminfo.split_whitespace().nth(1).unwrap().parse().unwrap();
        assert_eq!(report["memory"]["total_bytes"], kib * 1024);
        let disk = &report["disks"][0];
        let df = Process::run(command("df").args(["-B1", "--output=size", disk["mount"].as_str().unwrap()]));
        assert_eq!(disk["total_bytes"].to_string(), df.succeeded().lines().last().unwrap().trim());
        assert!((0.0..=100.0).contains(&report["cpu"]["used_pct"].as_f64().unwrap()));
    }

    /// Signs the agent beside it as a release, and gives that to the hub.
    pub fn publish_to(&self, url: &str, admin: &Client) {
        let mut keygen = command("ssh-keygen");
        Process::run(keygen.args(["-t", "ed25519", "-N", "", "-f"]).arg(self.home.path().join("key"))).succeeded();
        let agent = format!("{X86_64}=cairn-agent");
        Process::run(&mut self.command(&format!("cairn-sign release --key key --version 9.0.0 {agent}"))).succeeded();
        let scopes = serde_json::json!({"name": "releases", "scopes": ["settings:write", "monitoring:read"]});
        let token = admin.post("/tokens", scopes).expect(201)["token"].take();
        let mut publish = self.command("cairn releases publish release.json cairn-agent");
        Process::run(publish.env("CAIRN_HUB_URL", url).env("CAIRN_TOKEN", token.as_str().unwrap())).succeeded();
        assert_eq!(admin.column("/releases", "version"), ["9.0.0"]);
    }
}

#[test]
fn the_checksums_cover_every_file() {
    let in_dist = |line: &str| Process::run(command("sh").args(["-c", line]).current_dir(crate::dist())).succeeded();
    let checked = in_dist("sha256sum --check --strict SHA256SUMS >/dev/null && cut -c67- SHA256SUMS | sort");
    assert_eq!(checked, in_dist("find . -type f ! -name SHA256SUMS -printf '%P\\n' | sort"));
}

#[test]
fn the_programs_for_x86_64_work_together() {
    work_together(X86_64);
}

#[test]
fn the_programs_for_aarch64_work_together() {
    work_together(AARCH64);
}

#[test]
fn the_agent_for_armv7_reports() {
    let server = Machine::of(X86_64);
    let (_hub, url, admin) = server.serve();
    Machine::of(ARMV7).report_to(&url, &admin);
}

fn work_together(target: &str) {
    let machine = Machine::of(target);
    let (_hub, url, admin) = machine.serve();
    machine.report_to(&url, &admin);
    machine.publish_to(&url, &admin);
}
