//! What the reconciler does when it cannot see, or cannot act.

use cairn_fakes::{
    agent::{SimulatedAgent, database},
    machine::Mood,
};
use cairn_protocol::orders::{ItemState, OpOutcome};
use serde_json::json;

#[test]
fn a_failed_observation_is_not_an_empty_machine() {
    let mut agent = SimulatedAgent::default();
    agent.want(json!([database()]));
    let account = agent.pass_in(Mood::Blind, &[]).unwrap();
    assert_eq!((account.items[0].state, account.blocked), (ItemState::Unknown, None));
    assert_eq!(agent.machine.state().attempts, 0);
}

#[test]
fn an_op_waits_while_its_guest_cannot_be_seen() {
    let (mut agent, op) = SimulatedAgent::about_to_remove();
    let signed = [agent.operator.sign(&op)];
    assert_eq!(agent.pass_in(Mood::Blind, &signed).unwrap().results, []);
    agent.pass(&signed).only(OpOutcome::Executed);
}

#[test]
fn a_change_that_fails_is_shown_and_tried_less_and_less_often_until_its_spec_changes() {
    let mut agent = SimulatedAgent::default();
    agent.want(json!([database()]));
    let mut tried_at = Vec::new();
    for seconds in (0..=300).step_by(10) {
        let before = agent.machine.state().attempts;
        let item = agent.pass_in(Mood::Refusing, &[]).unwrap().items.remove(0);
        assert!(item.state == ItemState::Failed && item.message.ends_with("the disk is full"), "{item:?}");
        tried_at.extend((agent.machine.state().attempts > before).then_some(seconds));
        agent.wait(10);
    }
    assert_eq!(tried_at, [0, 20, 60, 140, 300]);
    agent.wanted.state.guests[0].memory_mib = Some(64);
    assert_eq!(agent.pass(&[]).items[0].state, ItemState::Converged);
}
