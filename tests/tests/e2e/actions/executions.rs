//! The hub's side of an execution, with the test as the agent.

use cairn_core::automation::executions;
use cairn_model::execution::NewExecution;
use cairn_tests::{Counts, Fault, block_on};
use serde_json::json;

use super::{PASSWORD, report, with_played_agent};

#[test]
fn it_is_made_once_and_started_once_whatever_crashes() {
    let hub = with_played_agent();
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0..2 {
            let new = hub.execution_request("greet", json!({"n": 1.5}));
            let died = hub.world.store.die_at_write(nth, fault);
            let _ = block_on(executions::create(&hub.world.hub, &new));
            hub.world.store.heal();
            assert!(died());
            let path = hub.create_execution(&new);
            assert_eq!([hub.create_execution(&new)], *hub.ordered());

            hub.start(&path);
            hub.try_start(&path, "a-clone").refused(409, "wrong_status");
            hub.finish(&path, "succeeded", "").expect(204);
            assert_eq!(hub.account(&hub.create_execution(&new)), "succeeded: it ended");
            hub.try_start(&path, "first").refused(409, "wrong_status");
            assert!(hub.ordered().is_empty());
        }
    }
    assert_eq!(hub.admin.items("/executions").len(), 4);
}

#[test]
fn delivery_costs_nothing_and_the_rest_keeps_its_budget() {
    let hub = with_played_agent();
    let path = hub.ask_for("greet", json!({"n": 1.5}));
    let order = json!([{"id": hub.show(&path)["id"], "action": "greet", "parameters": r#"{"n":1.5}"#}]);
    let poll = || assert_eq!(hub.agent_of("box").get("/poll").expect(200)["orders"]["executions"], order);
    assert_eq!(hub.world.store.count(poll), Counts::of(1, 0));
    let report = || assert_eq!(report(&hub).expect(200)["orders"]["executions"], order);
    assert_eq!(hub.world.store.count(report), Counts::of(2, 1));

    assert_eq!(hub.world.store.count(|| hub.ask_for("greet", json!({}))), Counts::of(3, 2));
    let run = || (hub.start(&path), hub.finish(&path, "succeeded", "").expect(204));
    assert_eq!(hub.world.store.count(run), Counts::of(5 + 2 * 2, 3));
}

#[test]
fn what_cannot_run_is_refused_at_once_with_the_cause() {
    let hub = with_played_agent();
    hub.admin.add_host("silent");
    let on = |host: &str| NewExecution { host: host.parse().unwrap(), ..hub.execution_request("greet", json!({})) };
    let cases = [
        (hub.execution_request("unheard-of", json!({})), "does not declare the action unheard-of"),
        (hub.execution_request("greet", json!("x".repeat(16 << 10))), "over the limit of 16 KiB"),
        (on("gone"), "no such host"),
        (on("silent"), "has not reported"),
    ];
    for (new, cause) in cases {
        let account = hub.account(&hub.create_execution(&new));
        assert!(account.starts_with("refused: ") && account.contains(cause), "{account}");
    }
    assert!(hub.ordered().is_empty());
}

#[test]
fn a_full_queue_refuses_and_what_is_not_signed_expires() {
    let hub = with_played_agent();
    let ask = || hub.ask_for("wipe", json!({}));
    let taken: Vec<_> = (0..8).map(|_| ask()).collect();
    assert!(hub.account(&ask()).starts_with("refused: 8 executions need"));
    hub.world.advance(25 * 3600 - 1);
    assert_eq!(hub.ordered(), taken);
    hub.world.advance(1);
    assert!(hub.ordered().is_empty() && hub.account(&taken[0]).starts_with("expired: "));
    hub.try_start(&taken[0], "late").refused(409, "wrong_status");
}

#[test]
fn only_one_that_waits_can_be_cancelled() {
    let hub = with_played_agent();
    let (waiting, running) = (hub.ask_for("greet", json!({})), hub.ask_for("greet", json!({})));
    hub.start(&running);
    let cancel = |path: &str| hub.admin.post(&format!("{path}/cancel"), json!({}));
    cancel(&running).refused(409, "wrong_status");
    hub.admin.patch(&waiting, json!({"status": "running"})).refused(409, "wrong_status");
    hub.finish(&waiting, "succeeded", "").refused(409, "wrong_status");
    for _ in 0..2 {
        assert_eq!(cancel(&waiting).expect(200)["message"], "cancelled by admin");
    }
    assert_eq!(hub.ordered(), [running]);
    hub.try_start(&waiting, "first").refused(409, "wrong_status");
    assert_eq!(hub.admin.items("/audit?action=execution.cancel").len(), 1);
}

#[test]
fn the_programs_status_stands_and_the_agents_report_is_kept_beside_it() {
    let hub = with_played_agent();
    let path = hub.ask_for("greet", json!({}));
    let program = hub.start(&path);
    program.patch(&path, json!({"result": "x".repeat(16 << 10)})).refused(413, "limit_exceeded");
    program.patch(&path, json!({"status": "failed", "result": {"tried": [PASSWORD]}})).expect(200);
    hub.finish(&path, "succeeded", &format!("with {PASSWORD}")).expect(204);
    hub.finish(&path, "failed", "a second report").expect(204);
    let execution = hub.show(&path);
    assert_eq!(hub.account(&path), "failed: its program set the status; it ended");
    assert_eq!((&execution["output"], &execution["result"]), (&json!("with ***"), &json!({"tried": ["***"]})));
    assert!(hub.ordered().is_empty());
}

#[test]
fn a_silent_host_times_out_and_its_late_report_is_still_taken() {
    let hub = with_played_agent();
    let path = hub.ask_for("greet", json!({}));
    hub.start(&path);
    hub.world.advance(360);
    assert_eq!(hub.account(&path), "timed_out: the host started it, and gave no result in time");
    hub.finish(&path, "succeeded", &"y".repeat(20_000)).expect(204);
    let execution = hub.show(&path);
    assert_eq!(hub.account(&path), "succeeded: it ended");
    assert_eq!((execution["output"].as_str().unwrap().len(), &execution["output_is_cut"]), (16 << 10, &json!(true)));
}

#[test]
fn the_list_is_newest_first_is_filtered_and_is_kept_for_its_time() {
    let hub = with_played_agent();
    let first = hub.execution_request("greet", json!({}));
    hub.create_execution(&first);
    for (host, automation) in [("gone", "rule-1"), ("BOX", "rule-2"), ("box", "rule-1")] {
        hub.world.live_through(86_400);
        hub.create_execution(&NewExecution {
            host: host.parse().unwrap(),
            automation: automation.into(),
            ..hub.execution_request("greet", json!({}))
        });
    }
    let events = |query: &str| -> String {
        let items = hub.admin.all_pages(&format!("/executions?limit=1&{query}"));
        items.iter().map(|item| item["event"].as_str().unwrap().trim_start_matches("event-")).collect()
    };
    let cases = [
        ("", "3210"),
        ("host=Box", "320"),
        ("rule=rule-1&host=box", "30"),
        ("event=event-1", "1"),
        ("status=expired", "20"),
    ];
    for (query, expected) in cases {
        assert_eq!(events(query), expected, "{query}");
    }
    hub.admin.patch("/settings", json!({"execution_retention_days": 1})).expect(200);
    hub.world.sweep();
    assert_eq!(events(""), "32");
    assert!(hub.account(&hub.create_execution(&first)).starts_with("expired: "));
}
