//! Requests to the bucket cost money, so each action has a budget.

use cairn_tests::{Counts, TestHub, World, samples::batch};
use serde_json::json;

#[test]
fn reports_polls_and_bad_tokens_keep_to_their_budgets() {
    let TestHub { world, admin, .. } = TestHub::default();
    let host = admin.with_token(&admin.add_host("web"));
    let report = |seq| {
        world.store.count(|| host.post("/host-report", batch("r", world.now(), [(seq, world.now())])).expect(200))
    };

    assert_eq!([report(1), report(2), report(2)], [Counts::of(2, 1); 3]);
    assert_eq!(world.store.count(|| host.get("/poll").expect(200)), Counts::of(1, 0));

    // An instance reads the settings once a minute, however many hosts it serves.
    world.advance(3600);
    assert_eq!(world.store.count(|| host.get("/poll").expect(200)), Counts::of(2, 0));
    assert_eq!([report(3), report(4)], [Counts::of(2, 2), Counts::of(2, 1)], "sealing an hour is one more PUT");

    let refused =
        |client: cairn_tests::Client| world.store.count(|| client.post("/host-report", json!({})).expect(401));
    assert_eq!(refused(world.guest.clone()), Counts::default());
    for malformed in ["x", "crn_h_web_short", "crn_z_web_aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", "ey.a.b"] {
        assert_eq!(refused(world.guest.with_token(malformed)), Counts::default(), "{malformed}");
    }
    assert_eq!(refused(world.guest.with_token(&format!("crn_h_web_{}", "a".repeat(43)))), Counts::of(1, 0));
    assert_eq!(world.store.count(|| world.guest.send("GET", "/health", b"")), Counts::default());
}

#[test]
fn malformed_tokens_cost_an_idle_instance_only_its_one_reading_of_the_settings() {
    let world = World::default();
    world.advance(86_400);
    let flood = || (0..20).for_each(|_| drop(world.guest.with_token("x").get("/poll").expect(401)));
    assert_eq!(world.store.count(flood), Counts::of(1, 0));
}
