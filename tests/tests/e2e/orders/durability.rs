//! Publishing, when hubs race each other or die.

use cairn_tests::{
    Fault, Place, PlayedHost, TestHub, World,
    played_host::{db, web},
};
use serde_json::json;

fn editors_never_overwrite_each_other_in(world: &World) {
    let (twin, site) = (world.twin(), PlayedHost::new(world));
    let race = |tags: std::ops::Range<u32>, generation: Option<u64>| -> Vec<u16> {
        std::thread::scope(|scope| {
            let edit = |tag| {
                let client = site.admin.at(if tag % 2 == 0 { &world.url } else { &twin.url });
                let state = json!({"guests": [web(tag)], "desired_generation": generation});
                scope.spawn(move || client.put("/hosts/box/desired", state).status)
            };
            tags.map(edit).collect::<Vec<_>>().into_iter().map(|editor| editor.join().unwrap()).collect()
        })
    };
    let mut statuses = race(0..4, Some(0));
    let winner = statuses.iter().position(|status| *status == 200).unwrap();
    assert_eq!(site.admin.get(&site.path("")).expect(200)["guests"][0]["image"], web(winner as u32)["image"]);
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 409, 409, 409]);

    assert_eq!(race(4..8, None), [200; 4]);
    assert_eq!(site.admin.items(&site.path("/revisions")).len(), 5);
    assert_eq!(world.keys("desired/").len(), 5, "a loser's revision was left behind");
}

#[test]
fn editors_never_overwrite_each_other() {
    editors_never_overwrite_each_other_in(&World::default());
}

#[test]
fn editors_never_overwrite_each_other_on_s3() {
    editors_never_overwrite_each_other_in(&World::on(Place::s3(), Default::default()));
}

#[test]
fn a_crash_at_any_write_leaves_the_state_its_op_and_their_events_or_none_of_them() {
    let TestHub { world, admin, .. } = TestHub::default();
    for (round, fault) in [Fault::Fail, Fault::LoseReply].into_iter().enumerate() {
        for nth in 0.. {
            let mut site = PlayedHost::of(&admin, "default", &format!("h{round}-{nth}"));
            site.run(&[db()]);
            let died = world.store.die_at_write(nth, fault);
            let status = site.put(json!({"guests": []})).status;
            world.store.heal();
            world.advance(120);
            world.sweep();

            let case = format!("{fault:?} at write {nth}: {status}");
            let made = usize::from(site.published().state.guests.is_empty());
            assert!((status == 200 && made == 1) || (status == 503 && died()), "{case}");
            let objects = |folder, end: &str| {
                world.keys(folder).iter().filter(|key| key.contains(&format!("~{}{end}", site.id))).count()
            };
            let events = admin.items(&format!("/audit?action=desired.publish&target={}", site.id));
            assert_eq!([objects("desired/", "/"), events.len()], [1 + made; 2], "{case}");
            assert_eq!((site.open_ops().len(), objects("ops/", ".")), (made, 2 * made), "{case}");
            site.open_ops().iter().for_each(|op| assert_eq!(site.audited(op), ["op.create"], "{case}"));
            if !died() {
                assert!(nth > 3, "publishing hardly wrote anything");
                break;
            }
        }
    }
}
