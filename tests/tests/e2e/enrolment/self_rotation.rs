//! `rotate_days`, and the agent under a shared token.

use std::{
    fs,
    sync::{Mutex, mpsc},
};

use cairn_tests::{Machine, Mock, Process, World, eventually, mode, text};
use serde_json::json;

use super::{api_token, works};

const ONCE: [&str; 4] = ["run", "--once", "--rotate-days", "1"];
const DAY: i64 = 86_400;

fn run_once(machine: &Machine) -> String {
    let finished = Process::run(&mut machine.command(&ONCE));
    assert_eq!(finished.code, Some(0), "{finished:?}");
    finished.stderr
}

#[test]
fn a_token_is_replaced_when_the_hub_says_that_it_is_old() {
    let world = World::default();
    let old = world.admin().add_host("a");
    let machine = Machine::holding(&world.url, &old);
    world.advance(DAY - 1);
    run_once(&machine);
    assert_eq!(machine.token(), old);

    world.advance(1);
    let agent = Process::start(&mut machine.command(&["run", "--rotate-days", "1"]));
    eventually("the old token to be retired", || (!works(&world.guest, &old)).then_some(()));
    let new = machine.token();
    assert!(works(&world.guest, &new) && mode(&machine.token_file()) == 0o600);
    agent.terminate();
    run_once(&machine);
    assert_eq!(machine.token(), new);
}

#[test]
fn an_agent_killed_before_or_after_any_request_has_a_working_token() {
    let world = World::default();
    let machine = Machine::holding(&world.url, &world.admin().add_host("a"));
    let steps = ["/host-report", "/self", "/self/rotate", "/self", "/self/confirm"];
    for (nth, step) in steps.into_iter().enumerate() {
        for reaches_hub in [false, true] {
            world.advance(DAY);
            let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
            let (count, released) = (Mutex::new(0..), Mutex::new(released));
            let trap = Mock::before(&world.url, move |request, pass| {
                if count.lock().unwrap().next() != Some(nth) {
                    return Some(pass(request));
                }
                reaches_hub.then(|| pass(request));
                arrive.send(request.path.clone()).unwrap();
                released.lock().unwrap().recv().ok().and(None)
            });
            machine.point_at(&trap.url);
            let (before, agent) = (machine.token(), Process::start(&mut machine.command(&ONCE)));
            assert_eq!(eventually(step, || arrived.try_recv().ok()), format!("/api/v1{step}"));
            drop((agent, release));
            assert!(works(&world.guest, &machine.token()), "killed at {step}");

            machine.point_at(&world.url);
            run_once(&machine);
            assert!(works(&world.guest, &machine.token()) && !works(&world.guest, &before), "resumed after {step}");
        }
    }
}

#[test]
fn it_gives_way_to_an_operator_who_rotates_meanwhile() {
    let world = World::default();
    let machine = Machine::holding(&world.url, &world.admin().add_host("a"));
    world.advance(DAY);
    let (admin, file) = (world.admin(), machine.token_file());
    let (install, installed) = mpsc::channel();
    let overtaking = Mock::before(&world.url, move |request, pass| {
        let reply = pass(request);
        if request.path.ends_with("/self/rotate") {
            let token = text(&admin.post("/hosts/a/rotate", json!({"mode": "staged"})).expect(200)["token"]);
            fs::write(&file, &token).unwrap();
            install.send(token).unwrap();
        }
        Some(reply)
    });
    machine.point_at(&overtaking.url);
    run_once(&machine);
    assert_eq!(machine.token(), installed.try_recv().unwrap());
}

#[test]
fn a_token_that_cannot_be_replaced_is_kept_and_no_other_is_minted() {
    let world = World::default();
    let token = world.admin().add_host("a");
    let machine = Machine::holding(&world.url, &token);
    world.advance(DAY);
    fs::create_dir(machine.path("state/token.tmp")).unwrap();
    assert!(run_once(&machine).contains("cannot be replaced"));
    let from_variable = Process::run(machine.command(&ONCE).env("CAIRN_TOKEN", &token));
    assert!(from_variable.code == Some(0) && from_variable.stderr.contains("give the token in token_file"));
    assert_eq!(world.admin().get("/hosts/a").expect(200)["rotation_pending"], false);
}

#[test]
fn under_a_shared_token_the_agent_polls_by_name_and_does_not_rotate() {
    let world = World::default();
    let (polled, polls) = mpsc::channel();
    let hurrying = Mock::before(&world.url, move |request, pass| {
        let mut reply = pass(request);
        if request.path.contains("/poll") {
            let _ = polled.send((request.path.clone(), reply.status));
        }
        reply.body = reply.body.replace(r#""poll_seconds":60"#, r#""poll_seconds":1"#);
        Some(reply)
    });
    let machine = Machine::holding(&hurrying.url, &api_token(&world.admin(), &["host-agent:report"]));
    let agent = Process::start(&mut machine.command(&["run", "--host-name", "box", "--rotate-days", "1"]));
    assert_eq!(eventually("a poll", || polls.try_recv().ok()), ("/api/v1/poll?host=box".to_owned(), 200));
    assert!(agent.terminate().stderr.contains("only a host's own token can replace itself"));
}
