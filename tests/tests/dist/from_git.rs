//! `cargo install`, from the last commit of this repository.

use std::process::Command;

use cairn_tests::{Process, repository};
use tempfile::TempDir;

use crate::linux::Machine;

#[test]
fn cargo_installs_programs_that_need_no_checkout() {
    let (root, url) = (TempDir::new().unwrap(), format!("file://{}", repository().display()));
    let mut install = Command::new(env!("CARGO"));
    install.args(["install", "--locked", "--debug", "--git", &url, "cairn-hub", "cairn-agent", "cairn-sign"]);
    install.arg("--root").arg(root.path()).arg("--target-dir").arg(repository().join("target/from-git"));
    Process::run(install.current_dir(root.path())).succeeded();

    let machine = Machine::with_programs_in(&root.path().join("bin"));
    let (_hub, url, admin) = machine.serve();
    machine.report_to(&url, &admin);
    machine.publish_to(&url, &admin);
}
