//! An action that needs a signed op, through the real agent and the real signer.

use cairn_tests::{Process, command};
use serde_json::json;

use super::kit::{Machine, Script};
use crate::access::props::{rewrite, token};

fn machine() -> Machine {
    let machine = Machine::declaring(&[Script { name: "wipe", settings: "", text: "cat >> runs" }]);
    Process::run(command("ssh-keygen").args(["-q", "-N", "", "-t", "ed25519", "-f"]).arg(machine.path("operator")))
        .succeeded();
    machine
}

/// Answers with what the signer showed.
fn sign_pending(machine: &Machine) -> String {
    let mut signer = command("cairn-sign");
    signer.args(["--pending", "--yes", "--key"]).arg(machine.path("operator")).env("HOME", machine.path(""));
    signer.env("CAIRN_HUB_URL", &machine.hub.world.url);
    let signed = Process::run(signer.env("CAIRN_TOKEN", token(&machine.hub.admin, &["ops:sign"]).token()));
    let remarks = signed.stderr.clone();
    signed.succeeded() + &remarks
}

#[test]
fn an_op_shows_the_parameters_and_lets_its_one_execution_run() {
    let machine = machine();
    let hub = &machine.hub;
    let ask = || hub.create(&hub.request("wipe", json!({"share": 0.5})));
    let first = ask();
    machine.run_once();
    assert_eq!((hub.account(&first), machine.read("runs")), ("waiting: ".into(), "".into()));

    let shown = sign_pending(&machine);
    let id = first.trim_start_matches("/executions/");
    for part in ["Run the action wipe once on host box", r#""{\"share\":0.5}""#, &format!("Execution: {id}")] {
        assert!(shown.contains(part), "{part}: {shown}");
    }
    let second = ask();
    machine.run_once();
    assert_eq!([hub.account(&first), hub.account(&second)], ["succeeded: exit status: 0", "waiting: "]);
    assert_eq!(hub.admin.column("/ops", "status"), ["pending_signature", "executed"]);

    hub.admin.post(&format!("{second}/cancel"), json!({})).expect(200);
    machine.run_once();
    assert_eq!(hub.admin.column("/ops", "status"), ["withdrawn", "executed"]);
    assert_eq!(machine.read("runs"), r#"{"share":0.5}"#);
}

#[test]
fn parameters_that_change_after_the_signature_do_not_run() {
    let machine = machine();
    let hub = &machine.hub;
    let path = hub.create(&hub.request("wipe", json!(1111)));
    machine.run_once();
    sign_pending(&machine);
    rewrite(&hub.world, "hosts/default~box.json", |text| {
        text.replace(r#""parameters":"1111""#, r#""parameters":"2222""#)
    });
    machine.run_once();
    assert_eq!((hub.account(&path), machine.read("runs")), ("waiting: ".into(), "".into()));
    assert_eq!(hub.admin.column("/ops", "status"), ["pending_signature", "rejected"]);
}
