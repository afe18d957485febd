//! From an event, through a rule and a real agent, to a program that uses its token.

use std::{fs, os::unix::fs::PermissionsExt};

use cairn_tests::{Machine, Process, TestHub, eventually, repository};
use serde_json::{Value, json};

use super::{PASSWORD, Script, UNSIGNED, declaring};

/// It notes its token where the test can try it afterwards.
const PROGRAM: &str = r#"set -e
    printf %s "$CAIRN_TOKEN" > "token-$CAIRN_EXECUTION_ID"
    cairn keys get db > key
    cairn keys get other 2> /dev/null || echo "the other key is not mine"
    echo "the key is $(cat key)"
    cairn executions update --status succeeded --result "$(cat)" > /dev/null"#;

/// A running agent, and a rule that runs [`PROGRAM`] on it.
pub struct Chain {
    _agent: Process,
    pub hub: TestHub,
    machine: Machine,
    pub rule: Value,
}

impl Chain {
    /// `trigger_params` is null for a trigger that takes none. A trigger that is not built in is made.
    pub fn behind(trigger_type: &str, trigger_params: Value) -> Self {
        let (hub, machine) = declaring(&[Script { name: "use-key", settings: UNSIGNED, text: PROGRAM }]);
        let admin = &hub.admin;
        if !trigger_type.starts_with("core.") {
            admin.post("/triggers", json!({"ref": trigger_type})).expect(201);
        }
        let action = json!({"name": "use-key", "host": "box", "keys": ["db"], "parameters": {"table": "orders"}});
        let rule =
            json!({"name": "Chain", "trigger_type": trigger_type, "trigger_params": trigger_params, "action": action});
        Self { rule: admin.post("/rules", rule).expect(201), _agent: machine.start(), hub, machine }
    }

    /// The token of a sensor that may raise the rule's trigger alone.
    pub fn sensor_token(&self) -> String {
        let metadata = json!({"trigger_types": [self.rule["trigger_type"]]});
        let sensor = json!({"name": "sensor", "scope": "sensor", "metadata": metadata});
        self.hub.admin.make("/service-accounts", sensor).token().into()
    }

    /// Waits for an execution to end, and answers with it.
    pub fn assert_ran(&self) -> Value {
        let hub = &self.hub;
        let id = eventually("an execution", || hub.admin.column("/executions", "id").pop());
        let path = format!("/executions/{id}");
        let execution = hub.reported(&path);
        assert_eq!(hub.account(&path), "succeeded: its program set the status; exit status: 0", "{execution}");
        assert_eq!(execution["output"], "the other key is not mine\nthe key is ***\n");
        assert_eq!((&execution["rule"], &execution["result"]), (&self.rule["id"], &json!({"table": "orders"})));
        eventually("the key", || (self.machine.read_or_empty("key") == PASSWORD).then_some(()));
        assert!(hub.admin.items("/audit?action=key.read").iter().any(|read| read["actor"]["id"] == id));

        let program = hub.admin.with_token(&self.machine.read_or_empty(&format!("token-{id}")));
        program.get("/keys/db").refused(401, "token_revoked");
        program.patch(&path, json!({"status": "failed"})).refused(401, "token_revoked");
        execution
    }
}

#[test]
fn an_event_runs_a_program_that_reads_a_key_and_updates_its_execution_and_then_its_token_is_refused() {
    let chain = Chain::behind("shop.closed", Value::Null);
    let sensor = chain.hub.admin.with_token(&chain.sensor_token());
    let event = sensor.post("/events", json!({"trigger_type": "shop.closed", "payload": {}})).expect(201);
    assert_eq!(chain.assert_ran()["event"], event["id"]);
}

#[test]
fn the_manuals_program_works_by_curl_and_jq() {
    let manual = fs::read_to_string(repository().join("docs/actions.md")).unwrap();
    let program = manual.split_once("#!/bin/sh -e\n").unwrap().1.split_once("```").unwrap().0;
    let text = &format!("set -e; PATH=$PWD:$PATH\n{program}");
    let (hub, machine) = declaring(&[Script { name: "vacuum", settings: UNSIGNED, text }]);
    fs::write(machine.path("vacuumdb"), "#!/bin/sh\nprintf '%s %s' \"$1\" \"$PGPASSWORD\" > called\n").unwrap();
    fs::set_permissions(machine.path("vacuumdb"), fs::Permissions::from_mode(0o755)).unwrap();
    let path = hub.ask_for("vacuum", json!({"table": "a b"}));
    machine.run_once();
    assert_eq!(hub.account(&path), "succeeded: exit status: 0", "{}", hub.show(&path));
    assert_eq!(machine.read_or_empty("called"), format!("--table=a b {PASSWORD}"));
    assert_eq!(hub.show(&path)["result"], json!({"vacuumed": true}));
}
