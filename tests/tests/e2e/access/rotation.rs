//! Replacing a host's token or an API token: at once, gracefully, or staged.

use cairn_tests::{Client, DAY, Made, TestHub, World};
use serde_json::{Value, json};

use super::{crash_at_each_write, report_as};

struct Rotating {
    world: World,
    admin: Client,
    old: Made,
}

impl Rotating {
    /// One with a host's token and one with an API token.
    fn both() -> impl Iterator<Item = Self> {
        ["/hosts", "/tokens"].into_iter().map(|list| {
            let TestHub { world, admin, .. } = TestHub::default();
            Self { old: admin.make(list, json!({"name": "web"})), admin, world }
        })
    }

    fn rotate(&self, how: Value) -> Client {
        self.admin.as_holder_of(&self.admin.post(&format!("{}/rotate", self.old.path), how).expect(200))
    }
}

/// Only looks, so that asking does not finish a rotation.
fn works(client: &Client) -> bool {
    let reply = client.get("/self");
    if reply.status != 200 {
        reply.refused(401, "token_revoked");
    }
    reply.status == 200
}

#[test]
fn an_immediate_rotation_ends_every_earlier_token() {
    for case in Rotating::both() {
        let staged = case.rotate(json!({"mode": "staged"}));
        let new = case.rotate(json!({}));
        assert_eq!([&case.old.client, &staged, &new].map(works), [false, false, true]);
    }
}

#[test]
fn a_graceful_rotation_ends_at_the_first_use_of_the_new_token_on_any_instance() {
    for case in Rotating::both() {
        let twin = case.world.twin();
        let new = case.rotate(json!({"mode": "graceful"})).at(&twin.url);
        assert_eq!(new.get("/self").expect(200)["pending"], true);
        report_as(&case.old.client, "web").expect(200);
        report_as(&new, "web").expect(200);
        assert_eq!([&case.old.client, &new].map(works), [false, true]);
        let actions = case.admin.column("/audit", "action");
        assert_eq!(actions.iter().filter(|action| action.ends_with(".rotation_finished")).count(), 1);
    }
}

#[test]
fn a_graceful_rotation_ends_at_its_deadline() {
    for case in Rotating::both() {
        let mut old = case.old.client.clone();
        for (how, grace) in [(json!({"grace_seconds": 600}), 600), (json!({"mode": "graceful"}), DAY)] {
            let new = case.rotate(how);
            case.world.advance(grace - 1);
            assert!(works(&old));
            case.world.advance(1);
            assert_eq!([&old, &new].map(works), [false, true]);
            old = new;
        }
    }
}

#[test]
fn a_staged_rotation_waits_for_as_long_as_it_takes() {
    for case in Rotating::both() {
        let [abandoned, new] = [(); 2].map(|()| case.rotate(json!({"mode": "staged"})));
        case.world.advance(1000 * DAY);
        assert_eq!([&case.old.client, &abandoned, &new].map(works), [true; 3]);
        assert_eq!(new.post("/self/confirm", json!({})).expect(200)["pending"], false);
        assert_eq!([&case.old.client, &abandoned, &new].map(works), [false, false, true]);
    }
}

#[test]
fn deleting_ends_a_staged_token_too_and_a_muddled_request_rotates_nothing() {
    for case in Rotating::both() {
        for how in [json!({"mode": "staged", "grace_seconds": 5}), json!({"grace": 5}), json!({"grace_seconds": 0})] {
            case.admin.post(&format!("{}/rotate", case.old.path), how).refused(400, "invalid_request");
        }
        assert!(works(&case.old.client));
        let staged = case.rotate(json!({"mode": "staged"}));
        case.admin.delete(&case.old.path).expect(204);
        assert_eq!([&case.old.client, &staged].map(works), [false, false]);
    }
}

#[test]
fn a_hub_that_dies_as_a_new_token_is_first_used_leaves_it_working() {
    let prepare = |world: &World| {
        let old = world.admin().add_host_of("default", "web").client;
        (old.as_holder_of(&old.post("/self/rotate", json!({})).expect(200)), old)
    };
    crash_at_each_write(
        prepare,
        |(new, _)| new.post("/self/confirm", json!({})),
        |_, (new, old), answered| assert!(works(new) && !(answered && works(old))),
    );
}

#[test]
fn what_the_old_token_stages_dies_with_it_and_cannot_lock_the_new_one_out() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    let replace = |by: &Client, path: &str, how: Value| by.as_holder_of(&by.post(path, how).expect(200));
    for thief_uses_it in [false, true] {
        let [staged, graceful] =
            ["a", "b"].map(|name| admin.add_host_of("default", &format!("{name}-{thief_uses_it}")));
        let robot = admin.add_account("admin", 1);
        let renewal = format!("{}/renew", robot.path);
        for (old, rightly, how, by_itself) in [
            (&staged, format!("{}/rotate", staged.path), json!({"mode": "staged"}), "/self/rotate"),
            (&graceful, format!("{}/rotate", graceful.path), json!({"mode": "graceful"}), "/self/rotate"),
            (&robot, renewal.clone(), json!({}), &renewal),
        ] {
            let rightful = replace(&admin, &rightly, how);
            let thiefs = Vec::from_iter((0..20).map(|_| replace(&old.client, by_itself, json!({})))).remove(19);
            if thief_uses_it {
                thiefs.post("/self/confirm", json!({})).expect(200);
            }
            rightful.post("/self/confirm", json!({})).expect(200);
            assert_eq!([&old.client, &thiefs, &rightful].map(|it| it.get("/self").status), [401, 401, 200]);
        }
    }
}
