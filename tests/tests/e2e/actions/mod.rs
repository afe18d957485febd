//! Keys, executions, and the agent that runs them.

mod agent;
mod executions;
mod keys;
mod operating;
mod signed;
mod tokens;
pub mod whole;

use cairn_tests::{Machine, Reply, TestHub, leaks};
use serde_json::json;

const PASSWORD: &str = "the-database's \"password\"";
const OTHER_SECRET: &str = "a-secret-that-no-rule-names";
const UNSIGNED: &str = "needs_signature: false";

/// An action whose program is a shell script, which starts in the machine's home.
struct Script<'a> {
    name: &'a str,
    /// More of its declaration, as in a YAML flow mapping.
    settings: &'a str,
    text: &'a str,
}

/// Adds the key `db`, which executions may read, and the key `other`.
fn with_keys(hub: TestHub) -> TestHub {
    for (name, value) in [("db", PASSWORD), ("other", OTHER_SECRET)] {
        hub.admin.post("/keys", json!({"name": name, "value": value})).expect(201);
    }
    leaks::note_secret(OTHER_SECRET);
    leaks::note_secret(&PASSWORD[..14]);
    hub
}

fn with_played_agent() -> TestHub {
    let hub = with_keys(TestHub::default());
    report(&hub).expect(200);
    hub
}

/// The host `box` says that it runs `greet`, and `wipe` with a signed op.
fn report(hub: &TestHub) -> Reply {
    let policy = json!({"actions": ["greet", "wipe"], "unsigned_actions": ["greet"]});
    hub.agent_of("box").post("/host-report", json!({"management": {"policy": policy}}))
}

/// The real agent of the host `box` has these actions, and has reported once.
fn declaring(scripts: &[Script]) -> (TestHub, Machine) {
    let hub = with_keys(TestHub::at_real_time());
    let (mut machine, mut file) = (hub.machine("box"), String::new());
    for Script { name, settings, text } in scripts {
        let script = format!("{name}.sh");
        let path = machine.write(&script, format!("cd '{}'\n{text}\n", machine.folder().display()));
        machine.set_mode(&script, 0o644);
        file += &format!("{name}: {{program: /bin/sh, args: ['{}', 'a b; $c'], {settings}}}\n", path.display());
    }
    let file = machine.write("actions.yaml", file);
    machine.set("CAIRN_MANAGE_ACTIONS_FILE", file);
    machine.run_once();
    (hub, machine)
}
