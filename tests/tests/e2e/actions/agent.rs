//! The real agent, running real programs.

use std::{fs, os::unix::fs::PermissionsExt};

use cairn_tests::{Fault, Machine, Op, Process, eventually};
use serde_json::json;

use super::{Script, UNSIGNED, declaring};

/// Starts children that leave its process group, its environment and its family, and notes every id.
const BROOD: &str = "sleep 300 & echo $! >> ids
    env -i setsid sleep 300 & echo $! >> ids
    (setsid sleep 300 & echo $! >> ids)
    echo $$ >> ids; echo begun; echo once >> runs; wait";

fn await_death(machine: &Machine) {
    assert_eq!(machine.read_or_empty("ids").lines().count(), 4);
    let lives = |id: &str| fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
    eventually("the end of every process", || (!machine.read_or_empty("ids").lines().any(lives)).then_some(()));
}

#[test]
fn a_program_gets_its_parameters_as_data_and_nothing_of_the_agents() {
    let text = r#"cat > input; env > variables; echo "$1"; echo complaint >&2; echo "$CAIRN_TOKEN"; cat token; exit 3"#;
    let (hub, machine) = declaring(&[Script { name: "look", settings: UNSIGNED, text }]);
    let parameters = json!({"name": "$(touch owned); `touch owned`\n'é\"", "load": 0.5});
    let path = hub.ask_for("look", parameters.clone());
    let mut once = machine.command(&["run", "--once"]);
    Process::run(once.env_remove("CAIRN_TOKEN_FILE").env("CAIRN_TOKEN", hub.token_of("box"))).succeeded();

    let execution = hub.show(&path);
    assert_eq!(hub.account(&path), "failed: exit status: 3");
    assert_eq!((&execution["output"], &execution["exit_code"]), (&json!("a b; $c\ncomplaint\n***\n***"), &json!(3)));
    assert_eq!(machine.read_or_empty("input"), parameters.to_string());
    let variables = machine.read_or_empty("variables");
    let mut own: Vec<_> = variables.lines().filter_map(|line| line.strip_prefix("CAIRN_")?.split('=').next()).collect();
    own.sort_unstable();
    assert_eq!(own, ["EXECUTION_ID", "HUB_URL", "RUN", "TOKEN"]);
    assert!(!variables.contains(&hub.token_of("box")) && !machine.path("owned").exists());
}

#[test]
fn output_is_bounded_and_a_secret_is_masked_where_the_cut_goes_through_it() {
    let text = "yes | head -c 2000000; cairn keys get db; head -c 16375 /dev/zero | tr '\\0' x";
    let (hub, machine) = declaring(&[Script { name: "talk", settings: UNSIGNED, text }]);
    let path = hub.ask_for("talk", json!({}));
    machine.run_once();
    let execution = hub.show(&path);
    assert_eq!(execution["output"], format!("***{}", "x".repeat(16_375)));
    assert_eq!((&execution["status"], &execution["output_is_cut"]), (&json!("succeeded"), &json!(true)));
}

#[test]
fn the_whole_tree_is_killed_at_the_time_out() {
    let settings = &format!("{UNSIGNED}, timeout_seconds: 2");
    let (hub, machine) = declaring(&[Script { name: "hang", settings, text: BROOD }]);
    let path = hub.ask_for("hang", json!({}));
    machine.run_once();
    assert_eq!(hub.account(&path), "timed_out: killed at its time-out of 2 s");
    assert_eq!(hub.show(&path)["output"], "begun\n");
    await_death(&machine);
}

#[test]
fn a_long_action_holds_nothing_up_and_is_not_run_again_after_a_crash_or_a_stop() {
    let scripts = [
        Script { name: "hang", settings: &format!("{UNSIGNED}, timeout_seconds: 300"), text: BROOD },
        Script { name: "greet", settings: UNSIGNED, text: "echo hello" },
    ];
    let (hub, machine) = declaring(&scripts);
    for is_crash in [true, false] {
        let path = hub.ask_for("hang", json!({}));
        let agent = machine.start();
        eventually("the start", || (machine.read_or_empty("runs") == "once\n").then_some(()));
        // Only a later report can bring this one.
        assert_eq!(hub.reported(&hub.ask_for("greet", json!({})))["output"], "hello\n");
        if is_crash {
            drop(agent);
        } else {
            agent.terminate().succeeded();
            await_death(&machine);
        }
        machine.run_once();
        let account = hub.account(&path);
        assert!(
            account.starts_with("failed: the agent was stopped") || !is_crash && account.contains("SIGKILL"),
            "{account}"
        );
        await_death(&machine);
        assert_eq!(machine.read_or_empty("runs"), "once\n");
        ["runs", "ids"].iter().for_each(|name| fs::remove_file(machine.path(name)).unwrap());
    }
}

#[test]
fn a_result_that_the_hub_could_not_take_is_given_later_and_nothing_runs_twice() {
    let (hub, machine) = declaring(&[Script { name: "count", settings: UNSIGNED, text: "cat >> runs; echo done" }]);
    let runs = machine.path("runs");
    let path = hub.ask_for("count", json!(1));
    hub.world.store.on_request(move |op, key| {
        (op == Op::Get && key.starts_with("executions/") && runs.exists()).then_some(Fault::Fail)
    });
    machine.run_once();
    hub.world.store.heal();
    assert_eq!((hub.account(&path), hub.ordered()), ("running: ".into(), vec![path.clone()]));
    (2..=3).for_each(|n| drop(hub.ask_for("count", json!(n))));
    machine.run_once();
    assert_eq!((machine.read_or_empty("runs"), &hub.show(&path)["output"]), ("123".into(), &json!("done\n")));
    assert!(hub.ordered().is_empty());
}

#[test]
fn the_agents_own_file_decides_whatever_the_hub_believes() {
    let (hub, machine) = declaring(&[Script { name: "wipe", settings: "", text: "touch wiped" }]);
    let policy = json!({"actions": ["wipe", "other"], "unsigned_actions": ["wipe", "other"]});
    hub.agent_of("box").post("/host-report", json!({"management": {"policy": policy}})).expect(200);
    let (wipe, other) = (hub.ask_for("wipe", json!({})), hub.ask_for("other", json!({})));
    machine.run_once();
    assert_eq!(hub.account(&other), "refused: this agent declares no such action");
    assert_eq!(hub.account(&wipe), "waiting: ");
    assert!(!machine.path("wiped").exists());

    let shown = Process::run(&mut machine.command(&["check-config"])).succeeded();
    assert!(shown.contains("# action wipe: [\"/bin/sh\",") && shown.contains("60 s, only with a signed op"), "{shown}");
}

#[test]
fn an_action_runs_as_its_user_or_not_at_all() {
    let text = "id -un > /dev/stderr; cat state/identity 2> /dev/null";
    let scripts = [
        Script { name: "who", settings: &format!("{UNSIGNED}, user: nobody"), text },
        Script { name: "typo", settings: &format!("{UNSIGNED}, user: nobod"), text },
    ];
    let (hub, machine) = declaring(&scripts);
    fs::set_permissions(machine.path(""), fs::Permissions::from_mode(0o755)).unwrap();
    let (who, typo) = (hub.ask_for("who", json!({})), hub.ask_for("typo", json!({})));
    machine.run_once();
    assert_eq!(hub.account(&typo), "failed: cannot start /bin/sh: /etc/passwd has no user nobod");
    if Process::run(cairn_tests::command("id").arg("-u")).succeeded() == "0\n" {
        assert_eq!(hub.show(&who)["output"], "nobody\n");
    } else {
        assert!(hub.account(&who).ends_with("only an agent that is root can run it as nobody"));
    }
}
