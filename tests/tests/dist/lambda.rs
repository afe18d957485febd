//! `lambda.zip` as both functions, under qemu, behind the emulator and on SeaweedFS.

use std::fs;

use cairn_tests::{Client, Emulator, Machine, PASSWORD, Place, Process, command};

use crate::dist;

#[test]
fn the_zip_serves_an_agent_and_sweeps_under_qemu() {
    let (place, emulator) = (Place::s3(), Emulator::start());
    let task = place.scratch.path().join("task");
    Process::run(command("unzip").arg(dist().join("lambda.zip")).arg("-d").arg(&task)).succeeded();
    let names: Vec<_> = fs::read_dir(&task).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(names, ["bootstrap"]);
    // Lambda runs it as a user who does not own it.
    let mode = std::os::unix::fs::MetadataExt::mode(&fs::metadata(task.join("bootstrap")).unwrap());
    assert_eq!(mode & 0o555, 0o555);

    // qemu runs nothing but an arm64 program, and finds no shared library for one.
    let function = || {
        let mut function = place.command("qemu-aarch64-static");
        function.args(["-L", "/nonexistent", "./bootstrap"]).current_dir(&task);
        function
    };
    let _http = emulator.run_http(function().env("CAIRN_ADMIN_PASSWORD", PASSWORD));
    let _sweep = emulator.run_sweep(&mut function());
    let admin = Client::new(&emulator.url).log_in("admin", PASSWORD);
    let machine = Machine::new(&emulator.url, &admin.add_host("web"));
    let mut report = machine.command(&["run", "--once"]);
    Process::run(report.env("PATH", dist().join("x86_64-unknown-linux-musl")).current_dir(machine.folder()))
        .succeeded();

    assert!(emulator.schedule(r#"{"part": "1/1"}"#).unwrap().contains("hosts 1"));
    assert_eq!(admin.column("/hosts", "status"), ["up"]);
    assert!(admin.send("GET", "/", b"").text.contains("/hosts/web"));
}
