//! Overlapping sweeps, dying sweeps, failing receivers, and what all of it costs.

use std::{
    collections::BTreeSet,
    sync::{Mutex, mpsc},
    thread,
};

use cairn_core::{monitor::notify, platform::hub::HubOptions};
use cairn_tests::{Counts, Fault, Mock, MockReply, Place, TestHub, World, block_on, eventually, merged, text};
use serde_json::json;

use super::{
    mocks::{Service, WAIT_SECONDS},
    notices::*,
};

const DAY: i64 = 86_400;

/// A receiver that answers no call until the sender is dropped.
fn hanging() -> (Mock, mpsc::Sender<()>) {
    let (release, released) = mpsc::channel();
    let released = Mutex::new(released);
    (Mock::start(move |_| released.lock().unwrap().recv().err().map(|_| MockReply::new(200, ""))), release)
}

#[test]
fn idle_and_waiting_cost_one_read_and_a_message_five_writes() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    let cost = || hub.world.store.count(|| hub.deliver());
    assert_eq!(cost(), Counts::of(1, 0));
    hub.add_channel(service.fields());
    assert_eq!(hub.world.store.count(|| hub.enqueue(&[])), Counts::default());
    assert_eq!(hub.world.store.count(|| hub.tell(&[down("web")])), Counts::of(8, 5));
    assert_eq!(cost(), Counts::of(1, 0));
    service.fail_with(&[500]);
    hub.tell(&[down("db")]);
    assert_eq!(cost(), Counts::of(1, 0));
}

#[test]
fn delivery_says_when_a_queue_is_next_due_whether_or_not_it_was_due_now() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    let next_due = || block_on(notify::deliver(&hub.world.hub)).unwrap().next_due;
    assert_eq!(next_due(), None);
    hub.add_channel(service.fields());
    service.fail_with(&[500]);
    hub.enqueue(&[down("web")]);
    assert_eq!([next_due(), next_due()], [Some(hub.world.now().plus_seconds(5)); 2]);
}

fn two_hubs_send_each_notice_once(place: Place) {
    let hub = TestHub::on(World::on(place, HubOptions::default()));
    let (twin, hook) = (hub.twin(), hub.webhook(json!({})));
    let notices: Vec<_> = (0..10).map(|n| [down(&format!("h{n}"))]).collect();
    thread::scope(|scope| {
        for hub in [&hub, &twin] {
            scope.spawn(|| notices.iter().map(|notice| hub.tell(notice)).sum::<usize>());
        }
    });
    let listed = hook.bodies().into_iter().flat_map(|body| body["notices"].as_array().unwrap().clone());
    let hosts: Vec<String> = listed.map(|notice| text(&notice["host"])).collect();
    assert_eq!(hosts, (0..10).map(|n| format!("h{n}")).collect::<Vec<_>>());
}

#[test]
fn two_hubs_send_each_notice_once_on_a_directory() {
    two_hubs_send_each_notice_once(Place::directory());
}

#[test]
fn two_hubs_send_each_notice_once_on_s3() {
    two_hubs_send_each_notice_once(Place::s3());
}

#[test]
fn a_hub_that_dies_at_any_write_loses_nothing_and_repeats_only_under_the_same_key() {
    let hub = TestHub::default();
    let (dying, hook) = (hub.world.twin(), hub.webhook(json!({})));
    for fault in [Fault::Fail, Fault::LoseReply] {
        for nth in 0.. {
            let (notices, before) = ([stale("web"), down("web")], hook.requests().len());
            let died = dying.store.die_at_write(nth, fault);
            let taken = block_on(notify::enqueue(&dying.hub, &notices)).is_ok();
            let finished = taken && block_on(notify::deliver(&dying.hub)).is_ok();
            if !taken {
                hub.enqueue(&notices);
            }
            hub.deliver_after(60);

            let mut calls = hook.bodies().split_off(before);
            assert!(calls.len() <= if finished { 2 } else { 3 }, "{fault:?} at {nth}");
            calls.dedup();
            let kinds: Vec<String> = calls.iter().map(|body| text(&body["kind"])).collect();
            assert_eq!(kinds, ["host_stale", "host_down"], "{fault:?} at {nth}");
            if !died() {
                assert_eq!(nth, 6);
                break;
            }
        }
    }
    assert!(hub.deliveries().contains(&"interrupted".into()));
}

#[test]
fn while_one_channel_hangs_the_others_deliver_and_a_second_sweep_leaves_it_alone() {
    let hub = TestHub::default();
    let ((stuck, release), rude) = (hanging(), Mock::start(|_| None));
    hub.add_webhook(&stuck, json!({}));
    hub.add_webhook(&rude, json!({}));
    let healthy = hub.webhook(json!({}));
    thread::scope(|scope| {
        scope.spawn(|| hub.tell(&[down("web")]));
        eventually("all three calls", || (stuck.requests().len() == 1 && hub.deliveries().len() == 2).then_some(()));
        assert_eq!(hub.tell(&[down("db")]), 1);
        assert_eq!(heard(&healthy), ["host_down web", "host_down db"]);
        assert_eq!(heard(&stuck), ["host_down web"]);
        drop(release);
    });
    hub.deliver();
    assert_eq!(heard(&stuck), heard(&healthy));
}

#[test]
fn news_cuts_a_back_off_short_but_not_a_wait_that_the_service_asked_for() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    hub.add_channel(service.fields());
    service.fail_with(&[503; 5]);
    hub.tell(&[down("web")]);
    assert_eq!([60, 60, 60, 60, 10].map(|seconds| hub.deliver_after(seconds)), [0; 5]);
    assert_eq!(hub.tell(&[down("db")]), 2);

    service.fail_with(&[429]);
    hub.tell(&[down("mail")]);
    hub.world.advance(WAIT_SECONDS - 1);
    assert_eq!([hub.tell(&[down("nas")]), hub.deliver_after(1)], [0, 2]);
}

#[test]
fn a_damaged_queue_starts_afresh_and_stops_no_other_channel() {
    let (hub, other) = (TestHub::default(), Mock::accepting());
    let (healthy, damaged) = (hub.webhook(json!({})), hub.add_webhook(&other, json!({})));
    hub.enqueue(&[stale("web")]);
    let key = format!("{}.json.gz", damaged.replace("/channels/", "notify/queues/"));
    hub.world.place.overwrite(&key, "damaged");

    hub.tell(&[down("web")]);
    assert_eq!(heard(&healthy), ["host_stale web", "host_down web"]);
    assert_eq!(heard(&other), ["host_down web"]);
}

#[test]
fn waits_that_were_set_by_a_clock_a_year_ahead_hold_up_no_new_notice() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    hub.add_channel(merged(service.fields(), json!({"cooldown_seconds": 60})));
    service.fail_with(&[500]);
    hub.world.advance(365 * DAY);
    assert_eq!(hub.tell(&[down("web")]), 0);
    hub.world.advance(-365 * DAY);
    assert_eq!(hub.tell(&[down("db")]), 2);
}

#[test]
fn a_clock_a_year_ahead_erases_no_delivery_and_its_retry_comes_when_the_clock_returns() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    hub.add_channel(service.fields());
    hub.world.live_through(60);
    assert_eq!(hub.tell(&[down("web")]), 1);
    service.fail_with(&[500]);
    hub.world.advance(365 * DAY);
    assert_eq!(hub.tell(&[down("db")]), 0);
    hub.world.advance(-365 * DAY);
    assert_eq!(hub.deliver(), 1);
    assert_eq!(hub.deliveries().len(), 3);
}

#[test]
fn a_message_outlasts_a_long_outage_and_what_piled_up_behind_it_is_grouped() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    hub.add_channel(service.fields());
    service.fail_with(&[503; 20]);
    for n in 0..20 {
        assert_eq!(hub.tell(&[down(&format!("h{n}"))]), 0);
        hub.world.advance(DAY / 4);
    }
    assert_eq!(hub.deliver(), 2);
    let log = hub.admin.items("/deliveries?limit=3");
    let rows: Vec<_> =
        log.iter().map(|row| json!([row["outcome"], row["attempt"], row["notices"], row["error"]])).collect();
    let expected =
        json!([["delivered", 1, 19, null], ["delivered", 21, 1, null], ["failed", 20, 1, "it answered 503"]]);
    assert_eq!(json!(rows), expected);
}

#[test]
fn a_message_that_is_always_refused_gives_way_to_the_next() {
    let (hub, service) = (TestHub::default(), Service::start("webhook"));
    hub.add_channel(service.fields());
    service.fail_with(&[400; 18]);
    hub.tell(&[stale("web"), down("web")]);
    assert_eq!((0..18).map(|_| hub.deliver_after(300)).sum::<usize>(), 1);
    assert_eq!(hub.deliveries()[..3], ["delivered", "given_up", "failed"]);
    assert_eq!(heard(&service.mock).last().unwrap(), "host_down web");
}

#[test]
fn mending_a_channel_sends_its_backlog_at_once_and_deleting_one_drops_it() {
    let (hub, broken, mended) = (TestHub::default(), Mock::start(|_| None), Service::start("webhook"));
    let [kept, deleted] = [(); 2].map(|()| hub.add_webhook(&broken, json!({})));
    assert_eq!(hub.tell(&[down("web")]), 0);
    hub.admin.patch(&kept, mended.fields()).expect(200);
    hub.admin.delete(&deleted).expect(204);
    assert_eq!([hub.deliver(), hub.deliver_after(3600)], [1, 0]);
    assert_eq!((heard(&mended.mock), broken.requests().len()), (vec!["host_down web".into()], 2));
    assert_eq!(hub.world.keys("notify/queues/").len(), 1);
}

#[test]
fn the_log_pages_and_filters_and_leaves_the_store_after_thirty_days() {
    let (hub, broken) = (TestHub::default(), Mock::start(|_| None));
    let (_hook, channel) = (hub.webhook(json!({})), hub.add_webhook(&broken, json!({"kinds": ["cpu"]})));
    (0..4).for_each(|n| assert_eq!(hub.tell(&[down(&format!("noted{n}"))]), 1));
    hub.test_channel(&channel);

    let first = hub.admin.get("/deliveries?limit=3").expect(200);
    let second = hub.admin.get(&format!("/deliveries?limit=3&cursor={}", text(&first["next"]))).expect(200);
    let rows = [&first, &second].into_iter().flat_map(|page| page["items"].as_array().unwrap());
    assert_eq!(rows.map(|row| text(&row["message_id"])).collect::<BTreeSet<_>>().len(), 5);
    assert!(second["next"].is_null());
    for filter in ["outcome=failed".into(), channel.replace("/channels/", "channel=")] {
        assert_eq!(hub.admin.column(&format!("/deliveries?{filter}"), "title"), ["[TEST] Cairn"]);
    }

    let is_stored = || cairn_tests::leaks::dump(&*hub.world.place.open()).contains("noted0");
    for (days, is_kept) in [(29, true), (2, false)] {
        hub.world.live_through(days * DAY);
        hub.deliver();
        assert_eq!(is_stored(), is_kept);
    }
}
