//! The queues in a host's record, and what a restore does to it.

use cairn_protocol::{
    action::Order,
    command::{MAX_OPEN_COMMANDS, Outcome},
};
use serde_json::{from_value, json};

use super::{commands::Ending, *};
use crate::{access::secrets, actor::Actor, trusted_time::TrustedTime};

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

fn order(number: usize, bytes: usize) -> Order {
    Order { id: format!("{number:036x}"), action: "greet".into(), parameters: "x".repeat(bytes) }
}

fn command(number: usize) -> commands::Entry {
    let command = json!({
        "id": number.to_string(), "action": "report", "agent": "a", "requested_by": Actor::new("user", "ann", "ann"),
        "requested_at": at(0), "expires_at": at(300),
    });
    from_value(command).unwrap()
}

#[test]
fn the_queue_of_executions_has_three_limits_and_expired_ones_make_room() {
    for (bytes, needs_signature, limit, cause) in [
        (15_000, false, 3, "limit of 56 KiB"),
        (1, false, 32, "32 executions are open"),
        (1, true, 8, "8 executions need"),
    ] {
        let mut queue = Queue::default();
        (0..limit).for_each(|number| queue.push(order(number, bytes), needs_signature, at(100), at(0)).unwrap());
        let one_more = |seconds| queue.clone().push(order(limit, bytes), needs_signature, at(200), at(seconds));
        assert!(one_more(99).unwrap_err().contains(cause), "{cause}");
        assert_eq!(one_more(100), Ok(()));
        assert_eq!([99, 100].map(|seconds| queue.orders(at(seconds)).len()), [limit, 0]);
    }
}

#[test]
fn a_clock_that_was_ahead_has_cost_the_queue_nothing_and_its_order_is_kept() {
    let mut queue = Queue::default();
    for (number, now) in [(2, 0), (1, 0), (3, 1000)] {
        queue.push(order(number, 1), false, at(now + 100), at(now)).unwrap();
    }
    let id = order(1, 1).id.parse().unwrap();
    assert!(queue.holds(&id));
    queue.remove(&id);
    assert_eq!(json!(queue.orders(at(0))), json!([order(2, 1), order(3, 1)]));
}

#[test]
fn open_commands_are_bounded_and_the_first_result_stands() {
    let (mut commands, time) = (Commands::default(), TrustedTime::unbroken_until(at(0)));
    (0..MAX_OPEN_COMMANDS).for_each(|number| commands.add(command(number), &time).unwrap());
    assert_eq!(commands.add(command(99), &time).unwrap_err().code, "limit_exceeded");
    let mut end =
        |number, outcome| commands.end(&command(number).id, Ending { at: at(1), outcome, message: "".into() });
    assert_eq!([Outcome::Failed, Outcome::Succeeded].map(|outcome| end(0, outcome).unwrap()), [true, false]);
    assert_eq!(end(99, Outcome::Failed).unwrap_err().code, "not_found");
    assert!(commands.recent(at(1)).next().unwrap().ending.as_ref().unwrap().outcome == Outcome::Failed);
    commands.add(command(99), &time).unwrap();
}

#[test]
fn a_takeover_needs_an_open_window_and_ends_all_that_the_lost_machine_had() {
    let (old, new) = (Digest([1; 32]), Digest([2; 32]));
    let mut host = Host::new("box".parse().unwrap(), "i".into(), None, at(0));
    host.secrets.rotate(old, Rotation::Immediate, at(0));
    host.executions.push(order(1, 1), false, at(300), at(0)).unwrap();
    host.commands.add(command(1), &TrustedTime::unbroken_until(at(0))).unwrap();
    host.managed.guests.take_in(&from_value(json!({"guests": [{"name": "app", "key_sha256": old}]})).unwrap());
    let has_keys = |host: &Host| Vec::from_iter(host.managed.guests.iter().map(|(_, member)| member.has_key()));
    assert_eq!(has_keys(&host), [true]);

    assert!(host.take_over(new, None, "restored", at(1)).is_err());
    host.restore_window = Some(Window::open(Digest([3; 32]), true, Actor::new("user", "ann", "ann"), at(0), 60));
    assert_eq!(host.take_over(new, None, "restored", at(60)).unwrap_err().code, "restore_window_expired");
    host.take_over(new, None, "restored", at(59)).unwrap();
    assert_eq!(host.take_over(old, None, "restored", at(59)).unwrap_err().code, "restore_window_closed");

    assert_eq!((host.secrets.status(old, at(59)), host.restored_at), (secrets::TokenStatus::Retired, Some(at(59))));
    assert_eq!(
        (has_keys(&host), host.commands.open(at(59)).count(), host.executions.is_empty()),
        (vec![false], 0, true)
    );
}
