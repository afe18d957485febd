//! What the reconciler does when it cannot see, or cannot act.

use cairn_protocol::orders::{ItemState, OpOutcome};
use serde_json::json;

use crate::{
    machine::Mood,
    rig::{Rig, database},
};

#[test]
fn a_failed_observation_is_not_an_empty_machine() {
    let mut rig = Rig::new();
    rig.want(json!([database()]));
    let account = rig.pass_in(Mood::Blind, &[]).unwrap();
    assert_eq!((account.items[0].state, account.blocked), (ItemState::Unknown, None));
    assert_eq!(rig.machine.state().attempts, 0);
}

#[test]
fn an_op_waits_while_its_guest_cannot_be_seen() {
    let (mut rig, op) = Rig::about_to_remove();
    let signed = [rig.operator.sign(&op)];
    assert_eq!(rig.pass_in(Mood::Blind, &signed).unwrap().results, []);
    rig.pass(&signed).only(OpOutcome::Executed);
}

#[test]
fn a_change_that_fails_is_shown_and_tried_less_and_less_often_until_its_spec_changes() {
    let mut rig = Rig::new();
    rig.want(json!([database()]));
    let mut tried_at = Vec::new();
    for seconds in (0..=300).step_by(10) {
        let before = rig.machine.state().attempts;
        let item = rig.pass_in(Mood::Refusing, &[]).unwrap().items.remove(0);
        assert!(item.state == ItemState::Failed && item.message.ends_with("the disk is full"), "{item:?}");
        tried_at.extend((rig.machine.state().attempts > before).then_some(seconds));
        rig.wait(10);
    }
    assert_eq!(tried_at, [0, 20, 60, 140, 300]);
    rig.wanted.state.guests[0].memory_mib = Some(64);
    assert_eq!(rig.pass(&[]).items[0].state, ItemState::Converged);
}
