//! An op runs at most once, whatever happens to the agent, its journal or its clock.

use std::fs;

use cairn_protocol::{
    orders::OpOutcome::{Executed, Expired, Failed, Rejected},
    signed::{Namespace, Op},
};

use crate::{machine::Mood, operator::Operator, rig::Rig};

#[test]
fn a_crash_after_acting_is_reported_as_done() {
    let (mut rig, op) = Rig::about_to_remove();
    let signed = [rig.operator.sign(&op)];
    assert!(rig.pass_in(Mood::DiesAfterActing, &signed).is_none());
    assert_eq!(rig.pass_in(Mood::Blind, &signed).unwrap().results, [], "it cannot tell yet");
    assert!(rig.pass(&signed).only(Executed).contains("found it done"));
}

#[test]
fn a_crash_before_acting_has_spent_the_nonce_all_the_same() {
    let (mut rig, op) = Rig::about_to_remove();
    let signed = [rig.operator.sign(&op)];
    assert!(rig.pass_in(Mood::DiesBeforeActing, &signed).is_none());
    for _ in 0..2 {
        assert!(rig.pass(&signed).only(Failed).contains("reissue"));
        assert!(rig.has_guests());
    }
    let again = rig.op(&op.intent());
    rig.pass(&[rig.operator.sign(&again)]).only(Executed);
    assert!(!rig.has_guests());
}

#[test]
fn an_op_that_failed_is_not_tried_again_under_any_id() {
    let (mut rig, op) = Rig::about_to_remove();
    let mut signed = [rig.operator.sign(&op)];
    assert_eq!(rig.pass_in(Mood::Refusing, &signed).unwrap().only(Failed), "the disk is full");
    signed[0].id = "another".into();
    assert_eq!(rig.pass(&signed).only(Rejected), "the op's nonce has been used");
    assert!(rig.has_guests());
}

#[test]
fn a_journal_that_is_damaged_anywhere_stops_every_op() {
    let (mut rig, op) = Rig::about_to_remove();
    let signed = [rig.operator.sign(&op)];
    rig.pass_in(Mood::Refusing, &signed);
    let path = rig.directory.path().join("journal");
    let sound = fs::read(&path).unwrap();
    for at in (0..sound.len()).step_by(13) {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped[..], &sound[..at]] {
            fs::write(&path, damaged).unwrap();
            assert!(rig.pass(&signed).problem.unwrap().contains("is damaged"), "at {at}");
        }
    }
    assert!(rig.has_guests());
}

#[test]
fn a_lost_journal_refuses_the_ops_that_it_may_have_held() {
    let (mut rig, op) = Rig::about_to_remove();
    fs::remove_file(rig.directory.path().join("journal")).unwrap();
    assert!(rig.pass(&[rig.operator.sign(&op)]).only(Rejected).contains("journal was lost"));
    rig.wait(301);
    let again = rig.op(&op.intent());
    rig.pass(&[rig.operator.sign(&again)]).only(Executed);
}

#[test]
fn a_clock_that_is_set_back_does_not_revive_an_expired_op() {
    let (mut rig, op) = Rig::about_to_remove();
    let signed = [rig.operator.sign(&op)];
    rig.wait(3600);
    rig.pass(&signed).only(Expired);
    rig.wait(-60);
    assert!(rig.pass(&signed).only(Rejected).contains("has already shown"));
    rig.wait(-1800);
    assert!(rig.pass(&signed).problem.unwrap().contains("the clock has been set back"));
    assert!(rig.has_guests());
}

#[test]
fn an_op_may_neither_outlast_the_local_window_nor_start_in_the_future() {
    let (mut rig, op) = Rig::about_to_remove();
    let long = Op { expires_at: rig.now.plus_seconds(86_401), ..op.clone() };
    assert!(rig.pass(&[rig.operator.sign(&long)]).only(Rejected).contains("longer than the 24 hours"));
    let early = Op { issued_at: rig.now.plus_seconds(301), ..op };
    assert!(rig.pass(&[rig.operator.sign(&early)]).only(Rejected).contains("301 s ahead"));
    assert!(rig.has_guests());
}

#[test]
fn two_of_three_means_two_different_keys() {
    let (mut rig, op) = Rig::about_to_remove();
    rig.keys.operational.extend([2, 3].map(|seed| Operator::new(seed).key()));
    rig.keys.signatures_needed = 2;
    let mut signed = [rig.operator.sign(&op)];
    rig.pass(&signed).only(Rejected);
    signed[0].signatures.push(signed[0].signatures[0].clone());
    rig.pass(&signed).only(Rejected);
    assert!(rig.has_guests());
    signed[0].signatures[1] = Operator::new(3).signature(Namespace::Op, &signed[0].op_blob);
    rig.pass(&signed).only(Executed);
    assert!(!rig.has_guests());
}
