//! An op runs at most once, whatever happens to the agent, its journal or its clock.

use std::fs;

use cairn_fakes::{agent::SimulatedAgent, machine::Mood, operator::Operator};
use cairn_protocol::{
    orders::OpOutcome::{Executed, Expired, Failed, Rejected},
    signed::{Namespace, Op},
};

#[test]
fn a_crash_after_acting_is_reported_as_done() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let signed = [agent.operator.sign(&op)];
    assert!(agent.pass_in(Mood::DiesAfterActing, &signed).is_none());
    assert_eq!(agent.pass_in(Mood::Blind, &signed).unwrap().results, [], "it cannot tell yet");
    assert!(agent.pass(&signed).only(Executed).contains("found it done"));
}

#[test]
fn a_crash_before_acting_has_spent_the_nonce_all_the_same() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let signed = [agent.operator.sign(&op)];
    assert!(agent.pass_in(Mood::DiesBeforeActing, &signed).is_none());
    for _ in 0..2 {
        assert!(agent.pass(&signed).only(Failed).contains("reissue"));
        assert!(agent.has_guests());
    }
    let again = agent.op(&op.intent());
    agent.pass(&[agent.operator.sign(&again)]).only(Executed);
    assert!(!agent.has_guests());
}

#[test]
fn an_op_that_failed_is_not_tried_again_under_any_id() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let mut signed = [agent.operator.sign(&op)];
    assert_eq!(agent.pass_in(Mood::Refusing, &signed).unwrap().only(Failed), "the disk is full");
    signed[0].id = "another".into();
    assert_eq!(agent.pass(&signed).only(Rejected), "the op's nonce has been used");
    assert!(agent.has_guests());
}

#[test]
fn a_journal_that_is_damaged_anywhere_stops_every_op() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let signed = [agent.operator.sign(&op)];
    agent.pass_in(Mood::Refusing, &signed);
    let path = agent.directory.path().join("journal");
    let sound = fs::read(&path).unwrap();
    for at in (0..sound.len()).step_by(13) {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped[..], &sound[..at]] {
            fs::write(&path, damaged).unwrap();
            assert!(agent.pass(&signed).problem.unwrap().contains("is damaged"), "at {at}");
        }
    }
    assert!(agent.has_guests());
}

#[test]
fn a_lost_journal_refuses_the_ops_that_it_may_have_held() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    fs::remove_file(agent.directory.path().join("journal")).unwrap();
    assert!(agent.pass(&[agent.operator.sign(&op)]).only(Rejected).contains("journal was lost"));
    agent.wait(301);
    let again = agent.op(&op.intent());
    agent.pass(&[agent.operator.sign(&again)]).only(Executed);
}

#[test]
fn a_clock_that_is_set_back_does_not_revive_an_expired_op() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let signed = [agent.operator.sign(&op)];
    agent.wait(3600);
    agent.pass(&signed).only(Expired);
    agent.wait(-60);
    assert!(agent.pass(&signed).only(Rejected).contains("has already shown"));
    agent.wait(-1800);
    assert!(agent.pass(&signed).problem.unwrap().contains("the clock has been set back"));
    assert!(agent.has_guests());
}

#[test]
fn an_op_may_neither_outlast_the_local_window_nor_start_in_the_future() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let long = Op { expires_at: agent.now.plus_seconds(86_401), ..op.clone() };
    assert!(agent.pass(&[agent.operator.sign(&long)]).only(Rejected).contains("longer than the 24 hours"));
    let early = Op { issued_at: agent.now.plus_seconds(301), ..op };
    assert!(agent.pass(&[agent.operator.sign(&early)]).only(Rejected).contains("301 s ahead"));
    assert!(agent.has_guests());
}

#[test]
fn two_of_three_means_two_different_keys() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    agent.keys.operational.extend([2, 3].map(|seed| Operator::new(seed).key()));
    agent.keys.signatures_needed = 2;
    let mut signed = [agent.operator.sign(&op)];
    agent.pass(&signed).only(Rejected);
    signed[0].signatures.push(signed[0].signatures[0].clone());
    agent.pass(&signed).only(Rejected);
    assert!(agent.has_guests());
    signed[0].signatures[1] = Operator::new(3).signature(Namespace::Op, &signed[0].op_blob);
    agent.pass(&signed).only(Executed);
    assert!(!agent.has_guests());
}
