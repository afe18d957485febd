//! The alert `channel_failing`.

use cairn_tests::{Mock, TestHub, merged, notice_line, text};
use serde_json::json;

use super::{mocks::Service, notices::*};

/// A Discord channel that is not yet broken, and its path.
fn discord(hub: &TestHub, fields: serde_json::Value) -> (Service, String) {
    let service = Service::start("discord");
    let path = hub.add_channel(merged(merged(service.fields(), json!({"name": "chat"})), fields));
    (service, path)
}

/// The events of this alert that a webhook has been told of.
fn events(hook: &Mock) -> Vec<String> {
    let lines = hook.bodies().iter().map(notice_line).collect::<Vec<_>>();
    lines.iter().filter_map(|line| Some(line.split_once(" channel_failing chat (")?.0.into())).collect()
}

#[test]
fn a_channel_that_is_refused_for_good_is_told_of_through_the_others_until_it_delivers_what_it_kept() {
    let hub = TestHub::watching();
    let (service, _) = discord(&hub, json!({}));
    hub.wait(2);
    let steady = || {
        hub.world.advance(60);
        hub.world.store.count(|| hub.world.sweep())
    };
    let before = steady();
    service.fail_with(&[404; 4]);
    hub.tell(&[down("web")]);
    hub.wait(1);
    let summary = text(&hub.last_message()["summary"]);
    assert!(summary.starts_with("The channel chat (Discord) cannot deliver messages: it answered 404"), "{summary}");
    assert!(hub.last_message()["host"].is_null());
    hub.wait(2);
    assert_eq!(events(&hub.hook), ["raised"]);

    hub.wait(3);
    assert_eq!(events(&hub.hook), ["raised", "resolved"]);
    let texts = service.texts();
    assert!(texts.len() == 5 && texts.iter().all(|text| text.contains("web: Host down")), "{texts:?}");
    assert_eq!(steady().get, before.get);
}

#[test]
fn a_passing_fault_is_no_alert_and_one_of_minutes_is_until_the_channel_is_deleted() {
    let hub = TestHub::watching();
    let (service, path) = discord(&hub, json!({}));
    service.fail_with(&[502; 2]);
    hub.tell(&[down("web")]);
    hub.wait(10);
    assert!(events(&hub.hook).is_empty());

    service.fail_with(&[502; 50]);
    hub.tell(&[down("db")]);
    hub.wait(6);
    assert_eq!(hub.admin.column("/alerts", "kind"), ["channel_failing"]);
    hub.admin.delete(&path).expect(204);
    hub.wait(2);
    assert_eq!((events(&hub.hook), hub.admin.items("/alerts")), (vec!["raised".to_owned()], Vec::new()));
}

#[test]
fn after_a_message_is_given_up_only_a_delivery_ends_the_alert_and_a_test_is_one() {
    let hub = TestHub::watching();
    let (service, path) = discord(&hub, json!({}));
    service.fail_with(&[400; 18]);
    hub.tell(&[down("web")]);
    assert_eq!((0..18).map(|_| hub.deliver_after(300)).sum::<usize>(), 0);
    hub.wait(3);
    assert_eq!(events(&hub.hook), ["raised"]);
    assert_eq!(hub.test_channel(&path)["outcome"], "delivered");
    hub.wait(1);
    assert_eq!(events(&hub.hook), ["raised", "resolved"]);
}

#[test]
fn a_channel_for_one_customer_hears_of_no_other_customers_channel() {
    let hub = TestHub::watching();
    ["acme", "beta"].into_iter().for_each(|id| hub.add_subscriber(id, json!({}), &[]));
    let hooks = ["default", "acme", "beta"].map(|id| hub.webhook(json!({"customers": [id]})));
    let (service, _) = discord(&hub, json!({"customers": ["acme"]}));
    service.fail_with(&[401; 9]);
    hub.tell(&[down("acme~web")]);
    hub.wait(1);
    assert_eq!(hooks.each_ref().map(|hook| events(hook).len()), [1, 1, 0]);
}
