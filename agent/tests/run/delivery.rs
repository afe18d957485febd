use std::fs;

use crate::{
    agent::{Agent, TOKEN, eventually, outcome},
    hub::{Answer, EACH_SECOND, Hub},
};

const FAST: [&str; 4] = ["--sample-seconds", "1", "--report-seconds", "1"];

fn stored_seqs(hub: &Hub) -> Vec<u64> {
    hub.stored().iter().map(|(_, sample)| sample.seq).collect()
}

#[test]
fn once_sends_the_state_and_one_sample_under_the_hubs_path() {
    let hub = Hub::start(|_| EACH_SECOND);
    let agent = Agent::new(&format!("{}/mon/", hub.url()));
    agent.once(&[]).unwrap();
    agent.once(&[]).unwrap();
    let [first, second] = &hub.calls()[..] else { panic!("not one call for each run") };
    assert!(first.head.starts_with("POST /mon/api/v1/host-report "));
    assert!(first.head.contains(&format!("authorization: Bearer {TOKEN}\r\n")));
    assert_eq!((first.report.host.as_deref(), first.seqs()), (Some("box"), vec![1]));
    assert!(first.batches()[0].samples[0].values.contains_key("cpu.used_pct"));
    assert_ne!(first.batches()[0].run_id, second.batches()[0].run_id);
    assert!(first.report.agent == second.report.agent && first.report.agent.as_ref().unwrap().identity.is_some());
}

#[test]
fn once_fails_unless_the_hub_itself_accepts_and_loses_nothing() {
    type Script = fn() -> Answer;
    let cases: [(Script, &str); 7] = [
        (|| Answer::Raw("200 OK", "<html>Sign in to the Wi-Fi</html>"), "is not the hub's"),
        (|| Answer::Raw("204 No Content", ""), "is not the hub's"),
        (|| Answer::Raw("307 Moved\r\nlocation: /elsewhere", ""), "/elsewhere, which is not followed"),
        (|| Answer::Refuse(401), "refused the token ...abcd"),
        (|| Answer::Refuse(400), "answered 400"),
        (|| Answer::Refuse(503), "answered 503"),
        (|| Answer::Hang, "no answer within timeout_seconds"),
    ];
    let hub = Hub::start(|_| EACH_SECOND);
    let agent = Agent::new(&hub.url());
    for (answer, cause) in cases {
        hub.switch_to(move |_| answer());
        let log = agent.once(&["--timeout-seconds", "2"]).unwrap_err();
        assert!(log.contains(cause), "{log}");
    }
    assert!(hub.calls().iter().all(|call| call.head.starts_with("POST /api/v1/host-report ")));
    hub.switch_to(|_| EACH_SECOND);
    agent.once(&[]).unwrap();
    assert_eq!((hub.stored().len(), agent.spool_files()), (cases.len() + 1, 0));
}

#[test]
fn the_hub_sets_the_pace_and_a_healthy_agent_writes_nothing() {
    let hub = Hub::start(|_| Answer::Accept([3600, 3600, 1]));
    let mut agent = Agent::new(&hub.url());
    agent.start(&[]);
    eventually("two polls", || {
        hub.calls().iter().filter(|call| call.head.starts_with("GET /api/v1/poll?host=box ")).count() > 1
    });
    assert_eq!(stored_seqs(&hub), [1]);
    hub.switch_to(|_| EACH_SECOND);
    eventually("the faster pace", || stored_seqs(&hub).starts_with(&[1, 2, 3, 4]));
    assert!(!agent.path("state/spool").exists());
    let numbers: Vec<_> =
        hub.calls().iter().filter_map(|call| Some(call.report.delivery.as_ref()?.report_seq)).collect();
    assert_eq!(numbers, Vec::from_iter(1..=numbers.len() as u64));
}

#[test]
fn sampling_goes_on_while_requests_hang_and_fail() {
    let mut answers = [Answer::Hang, Answer::Refuse(503)].into_iter();
    let hub = Hub::start(move |_| answers.next().unwrap_or(EACH_SECOND));
    let mut agent = Agent::new(&hub.url());
    agent.start(&[&FAST[..], &["--timeout-seconds", "3"]].concat());
    eventually("the recovery", || hub.stored().len() >= 8);
    assert!(hub.calls()[2].seqs().len() >= 5, "one sample for each second of the time-out and the back-off");
    let seqs = stored_seqs(&hub);
    assert_eq!(seqs, Vec::from_iter(1..=seqs.len() as u64));
}

#[test]
fn a_stop_during_a_hung_request_hands_the_samples_to_the_next_run() {
    let hub = Hub::start(|_| Answer::Hang);
    let mut agent = Agent::new(&hub.url());
    agent.start(&["--timeout-seconds", "600"]);
    eventually("the first request", || !hub.calls().is_empty());
    assert!(agent.terminate());

    hub.switch_to(|_| EACH_SECOND);
    agent.once(&[]).unwrap();
    let calls = hub.calls();
    assert_eq!(calls[1].batches()[0], calls[0].batches()[0]);
    assert_eq!(agent.spool_files(), 0);
}

#[test]
fn a_refused_token_is_explained_once_and_a_new_one_ends_the_wait() {
    let mut refusals = [Answer::Raw("401 No", ""), Answer::Raw("401 No\r\nretry-after: 3000", "")].into_iter();
    let hub = Hub::start(move |_| refusals.next().unwrap_or(EACH_SECOND));
    let mut agent = Agent::new(&hub.url());
    agent.start(&FAST);
    eventually("two refusals", || hub.calls().len() == 2);
    fs::write(agent.path("token"), "").unwrap();
    eventually("the empty file to be noticed", || agent.log().contains("keeping the last token"));
    fs::write(agent.path("token"), "hunter2-the-second-wxyz\r\n").unwrap();
    eventually("every sample", || stored_seqs(&hub).starts_with(&[1, 2, 3]));
    assert!(hub.calls()[2].head.contains("Bearer hunter2-the-second-wxyz\r\n"));
    let log = agent.log();
    assert!(log.matches("refused the token").count() == 1 && !log.contains("hunter2"), "{log}");
}

#[test]
fn a_backlog_shrinks_to_fit_and_one_bad_sample_costs_only_itself() {
    let hub = Hub::start(|_| Answer::Refuse(503));
    let mut agent = Agent::new(&hub.url());
    agent.start(&FAST);
    eventually("a backlog", || hub.calls().last().is_some_and(|call| call.seqs().len() >= 5));
    hub.switch_to(|call| match call.seqs() {
        seqs if seqs.len() > 2 => Answer::Raw("413 Too Large", "<html>"),
        seqs if seqs.contains(&3) => Answer::Refuse(400),
        _ => EACH_SECOND,
    });
    eventually("the rest", || stored_seqs(&hub).starts_with(&[1, 2, 4, 5, 6, 7]));
    eventually("the explanation", || agent.log().contains("dropping a sample that was refused"));
    let accepted: Vec<_> = hub.calls().into_iter().filter(|call| call.is_accepted).collect();
    assert!(accepted[0].report.has_state(), "the newest state goes first");
    assert!(accepted.iter().any(|call| !call.report.has_state()));
    assert!(accepted.iter().all(|call| call.report.host.as_deref() == Some("box")));
}

#[test]
fn samples_still_arrive_when_the_state_is_refused() {
    let hub = Hub::start(|call| if call.report.has_state() { Answer::Refuse(400) } else { EACH_SECOND });
    assert!(Agent::new(&hub.url()).once(&[]).unwrap_err().contains("the state was refused"));
    assert_eq!(stored_seqs(&hub), [1]);
}

#[test]
fn a_receipt_that_names_nothing_drops_nothing() {
    let hub = Hub::start(|_| Answer::Raw("200 OK", r#"{"host": "box", "received_at": "2026-01-01T00:00:00Z"}"#));
    let agent = Agent::new(&hub.url());
    agent.once(&[]).unwrap();
    assert_eq!((hub.calls().len(), agent.spool_files()), (1, 1));
}

#[test]
fn a_second_agent_keeps_out_of_the_state_directory() {
    let hub = Hub::start(|_| Answer::Refuse(503));
    let mut agent = Agent::new(&hub.url());
    agent.start(&[]);
    eventually("the first agent", || !hub.calls().is_empty());
    assert!(outcome(&mut agent.command()).unwrap_err().contains("another agent is using"));
    assert!(agent.once(&[]).unwrap_err().contains("leaving its spool alone"));
    assert_eq!(agent.spool_files(), 0);
}

#[test]
fn an_unusable_state_directory_does_not_stop_reports() {
    let hub = Hub::start(|_| EACH_SECOND);
    let agent = Agent::new(&hub.url());
    fs::write(agent.path("state"), "a file in its place").unwrap();
    assert!(agent.once(&[]).unwrap().contains("samples stay in memory"));
    assert_eq!(hub.calls()[0].report.agent.as_ref().unwrap().identity, None);
}
