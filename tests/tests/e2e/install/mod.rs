//! Installing, always under `--destdir`. `scripts/test-install.sh` runs the real service managers, in containers.

mod privacy;
mod purge;
mod script;
mod service;

use std::process::Command;

use cairn_tests::{Finished, Home, Process, TestHub, command, repository};

const CONFIG: &str = "etc/cairn/agent.yaml";
const TOKEN: &str = "var/lib/cairn-agent/token";
const UNIT: &str = "etc/systemd/system/cairn-agent.service";
const PROGRAM: &str = "usr/local/bin/cairn-agent";

/// A hub, and an empty folder that stands for a machine's root.
struct Site {
    hub: TestHub,
    root: Home,
}

impl Site {
    fn new() -> Self {
        Self { hub: TestHub::for_agents(), root: Home::named("a machine's ") }
    }

    /// Every file and link, sorted.
    fn files(&self) -> Vec<String> {
        let listing =
            Process::run(command("find").arg(self.root.folder()).args(["!", "-type", "d", "-printf", "%P\n"]));
        let mut files: Vec<String> = listing.succeeded().lines().map(Into::into).collect();
        files.sort();
        files
    }

    fn staged(&self, program: &str, arguments: &[&str]) -> Command {
        let mut staged = command(program);
        staged.args(arguments).arg("--destdir").arg(self.root.folder()).current_dir(self.hub.path(""));
        // An installation would save it.
        staged.env_remove("CAIRN_DISABLED_COLLECTORS");
        staged
    }

    fn install(&self, secret: &str, flags: &[&str]) -> Finished {
        let mut install = self.staged("cairn-agent", &["install", "--init=systemd", "--hub-url", &self.hub.world.url]);
        Process::run(install.args(flags).env("CAIRN_TOKEN", secret))
    }

    /// One of the Debian package's scripts, as dpkg runs it for a system below a folder.
    fn package_script(&self, name: &str, argument: &str) -> String {
        let script = repository().join("infra/deb").join(name);
        Process::run(command("sh").arg(script).arg(argument).env("DPKG_ROOT", self.root.folder())).succeeded()
    }

    /// Runs what was installed, on what was saved.
    #[track_caller]
    fn expect_report_from(&self, host: &str) {
        let mut run = command(self.root.path(PROGRAM));
        run.args(["run", "--once", "--config"]).arg(self.root.path(CONFIG));
        Process::run(run.arg("--state-dir").arg(self.root.path("var/lib/cairn-agent"))).succeeded();
        assert_eq!(self.hub.admin.get(&format!("/hosts/{host}")).expect(200)["status"], "up");
    }
}
