//! `guest_silent`, for a guest that has a key.

use cairn_tests::{NOTHING, PlayedHost, TestHub};
use serde_json::json;

#[test]
fn a_guest_that_falls_silent_is_told_of_unless_its_host_explains_it() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 240, "flap_count": 0}));
    let mut host = PlayedHost::unmanaged(&hub.admin, "default", "box");
    let (guest, _never_reports) = (host.make("app"), host.make("plain"));
    let both = |host: &PlayedHost| {
        hub.run(1, || {
            host.report();
            guest.guest_heartbeat().expect(200);
        })
    };
    assert_eq!(both(&host), NOTHING);
    assert_eq!(hub.run(3, || host.report()), NOTHING);
    assert_eq!(hub.run(3, || host.report()), ["raised guest_silent box app"]);
    assert_eq!(both(&host), ["resolved guest_silent box app"]);

    assert_eq!(hub.wait(6), ["raised host_stale box"]);
    assert_eq!(hub.run(2, || host.report()), ["resolved host_recovered box"], "the guest gets time to come back");
    assert_eq!(both(&host), NOTHING);

    host.guests[0].state = Some("stopped".into());
    assert_eq!(hub.run(6, || host.report()), ["raised guest_down box app"]);
    host.guests[0].state = Some("running".into());
    assert_eq!(hub.run(7, || host.report()), ["resolved guest_down box app", "raised guest_silent box app"]);
    host.guests.remove(0);
    assert_eq!(hub.run(1, || host.report()), NOTHING);
    assert_eq!(hub.admin.items("/alerts").len(), 0);
}

#[test]
fn a_guest_that_last_reported_while_the_clock_was_ahead_falls_silent() {
    let hub = TestHub::watching();
    hub.set(json!({"stale_after_seconds": 240}));
    let mut host = PlayedHost::unmanaged(&hub.admin, "default", "box");
    let guest = host.make("app");
    hub.world.advance(86_400);
    guest.guest_heartbeat().expect(200);
    hub.run(1, || host.report());
    hub.world.advance(-86_400);
    assert_eq!(hub.run(7, || host.report()), ["raised guest_silent box app"]);
    guest.guest_heartbeat().expect(200);
    assert_eq!(hub.run(1, || host.report()), ["resolved guest_silent box app"]);
}
