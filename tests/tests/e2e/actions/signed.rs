//! An action that needs a signed op, through the real agent and the real signer.

use cairn_tests::{Machine, TestHub};
use serde_json::json;

use super::{Script, declaring};

fn pinned() -> (TestHub, Machine) {
    let (hub, mut machine) = declaring(&[Script { name: "wipe", settings: "", text: "cat >> runs" }]);
    let keys = machine.key("operator").path.with_extension("pub");
    machine.set("CAIRN_OPERATOR_KEYS_FILE", keys);
    (hub, machine)
}

#[test]
fn an_op_shows_the_parameters_and_lets_its_one_execution_run() {
    let (hub, machine) = pinned();
    let ask = || hub.ask_for("wipe", json!({"share": 0.5}));
    let first = ask();
    machine.run_once();
    assert_eq!((hub.account(&first), machine.read_or_empty("runs")), ("waiting: ".into(), "".into()));

    let shown = machine.key("operator").sign_pending(&hub.admin);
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
    assert_eq!(machine.read_or_empty("runs"), r#"{"share":0.5}"#);
}

#[test]
fn parameters_that_change_after_the_signature_do_not_run() {
    let (hub, machine) = pinned();
    let path = hub.ask_for("wipe", json!(1111));
    machine.run_once();
    machine.key("operator").sign_pending(&hub.admin);
    hub.world
        .rewrite("hosts/default~box.json", |text| text.replace(r#""parameters":"1111""#, r#""parameters":"2222""#));
    machine.run_once();
    assert_eq!((hub.account(&path), machine.read_or_empty("runs")), ("waiting: ".into(), "".into()));
    assert_eq!(hub.admin.column("/ops", "status"), ["pending_signature", "rejected"]);
}
