//! What each service is sent, and what is made of its answers.

use cairn_core::platform::{hub::HubOptions, outbound};
use cairn_model::alerts::{Event, Notice};
use cairn_tests::{
    Mock, MockReply, Place, Process, TestHub, World, block_on, command, leaks, merged, text, text_or_empty, tool,
};
use serde_json::json;

use super::{mocks::*, notices::*};

fn all_services(hub: &TestHub) -> [Service; 12] {
    let services = KINDS.map(Service::start);
    services.iter().for_each(|service| drop(hub.add_channel(service.fields())));
    services
}

#[test]
fn each_kind_has_a_test_that_says_how_it_went_and_gives_away_no_secret() {
    let hub = TestHub::default();
    for kind in KINDS {
        let service = Service::start(kind);
        let channel = hub.add_channel(service.fields());
        assert_eq!(hub.test_channel(&channel)["outcome"], "delivered", "{kind}");
        assert!(service.texts()[0].contains("This is a test"), "{kind}");

        service.fail_with(&[404]);
        let failed = hub.test_channel(&channel);
        let said = match kind {
            "webhook" => "it answered 404",
            "slack" => "it answered 404: no_service",
            _ => "it answered 404: refused /",
        };
        assert!(failed["outcome"] == "failed" && text(&failed["error"]).starts_with(said), "{kind}: {failed}");
    }
    assert_eq!(hub.deliver_after(3600), 0, "a test is not retried");
    for path in ["/channels", "/deliveries", "/audit"] {
        let reply = hub.admin.get(path);
        assert_eq!((reply.status, leaks::find(&reply.text)), (200, None), "{path}");
    }
    assert_eq!(leaks::find(&leaks::dump(&*hub.world.place.open())), None);
}

#[test]
fn each_service_is_retried_through_5xx_and_429_with_the_same_bytes_and_key() {
    let hub = TestHub::default();
    let services = all_services(&hub);
    let calls = || services.each_ref().map(|service| service.mock.requests().len());
    services.iter().for_each(|service| service.fail_with(&[502, 429]));

    assert_eq!((hub.tell(&[down("web")]), calls()), (0, [1; 12]));
    assert_eq!((hub.deliver_after(4), calls()), (0, [1; 12]));
    assert_eq!((hub.deliver_after(1), calls()), (0, [2; 12]));
    assert_eq!((hub.deliver_after(WAIT_SECONDS - 1), calls()), (0, [2; 12]));
    assert_eq!((hub.deliver_after(1), calls()), (12, [3; 12]));
    assert_eq!((hub.deliver_after(3600), calls()), (0, [3; 12]));

    for (kind, service) in KINDS.iter().zip(&services) {
        let requests = service.mock.requests();
        let key = requests[0].header("idempotency-key");
        assert!(requests.iter().all(|again| again.body == requests[0].body && again.header("idempotency-key") == key));
        assert!(requests.iter().all(|again| again.path == requests[0].path));
        assert_eq!(key.is_empty(), !matches!(*kind, "webhook" | "resend"), "{kind}");
    }
    assert_eq!(services[1].texts()[0], "web: past its threshold\nSince 2 Mar 11:00 UTC");
    assert_eq!(services[1].mock.bodies()[0]["subject"], "[CRITICAL] web: past its threshold");
}

#[test]
fn a_hosts_text_stays_text_in_every_service() {
    let hub = TestHub::default();
    let services = all_services(&hub);
    assert_eq!(hub.tell(&[nasty("web")]), 12);
    let [webhook, resend, ntfy, slack, discord, telegram, gotify, pushover, matrix, teams, apprise, _] =
        services.each_ref().map(|s| s.mock.bodies().remove(0));

    assert_eq!(webhook["subject"], NASTY);
    for service in &services[1..] {
        let shown = service.texts().remove(0);
        assert!(shown.contains("*b*  Bcc: x") && shown.contains('ő') && !shown.contains("https://"), "{shown}");
    }
    for title in [&ntfy["title"], &slack["text"], &gotify["title"], &pushover["title"], &apprise["title"]] {
        assert_eq!(title, "[CRITICAL] web: Container stopped");
    }
    assert!(!text(&resend["subject"]).contains(['\r', '\n']) && pushover.get("html").is_none());
    assert_eq!(gotify["extras"], json!({"client::display": {"contentType": "text/plain"}}));
    assert!(matrix["m.mentions"] == json!({}) && text(&matrix["formatted_body"]).contains("&lt;b&gt;x&lt;/b&gt;"));
    for disarmed in [&apprise, &teams].map(ToString::to_string) {
        assert!(!disarmed.contains('<') && !disarmed.contains("]("), "{disarmed}");
    }
    assert!([&apprise, &matrix].iter().all(|body| !body.to_string().contains("@everyone")));
    assert_eq!([resend.get("html"), ntfy.get("markdown"), telegram.get("parse_mode")], [None; 3]);
    assert_eq!(slack["blocks"][0]["text"]["type"], "plain_text");
    assert!(text(&slack["blocks"][0]["text"]["text"]).contains("&lt;b&gt;x&lt;/b&gt; &amp; &lt;!channel&gt;"));
    assert_eq!(discord["allowed_mentions"], json!({"parse": []}));
    let fenced = text_or_empty(&discord["content"]).strip_prefix("```\n").and_then(|rest| rest.strip_suffix("\n```"));
    assert!(!fenced.unwrap().contains('`'));
    let length = text(&telegram["text"]).encode_utf16().count();
    assert_eq!(telegram["entities"], json!([{"type": "pre", "offset": 0, "length": length}]));
}

#[test]
fn a_long_message_fits_each_service_keeps_the_worst_and_counts_the_rest() {
    let hub = TestHub::default();
    let services = Vec::from_iter(KINDS.into_iter().filter(|kind| *kind != "pagerduty").map(Service::start));
    services.iter().for_each(|service| drop(hub.add_channel(service.fields())));
    let wordy = |n: usize| Notice { summary: ["&", "😀"][n % 2].repeat(500), ..stale(&format!("{n:064}")) };
    let notices: Vec<Notice> = (0..200).map(wordy).chain([down("last")]).collect();
    assert_eq!(hub.tell(&notices), 12, "a webhook gets one message for each kind");
    for service in &services[1..] {
        let shown = service.texts().remove(0);
        let left_out = 200 - shown.matches("WARNING").count();
        assert!(shown.contains("CRITICAL: last") && shown.contains(&format!("and {left_out} more")), "{shown}");
    }
}

#[test]
fn each_service_links_to_the_hosts_page_and_has_the_details_and_the_local_time() {
    let front = HubOptions { public_url: "https://hub.example".parse().ok(), ..HubOptions::default() };
    let hub = TestHub::on(World::on(Place::directory(), front));
    hub.add_subscriber("acme", json!({"name": "Acme Ltd", "time_zone": "Europe/Budapest"}), &[]);
    let services = all_services(&hub);
    assert_eq!(hub.tell(&[Notice { details: vec!["ffmpeg 390%".into()], ..down("acme~box") }]), 12);
    let places = "/link /text /click /blocks/1/elements/0/text /content /text /extras/client::notification/click/url \
        /url /formatted_body /attachments/0/content/actions/0/url /body /links/0/href";
    for ((kind, service), place) in KINDS.iter().zip(&services).zip(places.split(' ')) {
        let (body, shown) = (service.mock.bodies().remove(0), service.texts().remove(0));
        assert!(text(body.pointer(place).expect(kind)).contains("https://hub.example/hosts/acme~box"), "{body}");
        match *kind {
            "webhook" => assert_eq!(
                json!([body["title"], body["details"]]),
                json!(["[CRITICAL] host_down on acme~box", ["ffmpeg 390%"]])
            ),
            _ => assert!(shown.contains("box (Acme Ltd): past its threshold\nSince 2 Mar 12:00 CET\n│ ffmpeg 390%")),
        }
    }
}

#[test]
fn without_a_public_url_links_lead_to_where_the_channel_was_saved_unless_that_is_loopback() {
    let (hub, service) = (TestHub::default(), Service::start("ntfy"));
    let channel = hub.add_channel(service.fields());
    hub.tell(&[down("web")]);
    hub.admin.with_header("host", "nas.test:8090").patch(&channel, json!({"name": "a"})).expect(200);
    assert_eq!(hub.admin.patch(&channel, json!({"name": "b"})).expect(200)["links_to"], "http://nas.test:8090");
    hub.tell(&[down("db"), down("mail")]);
    let links = Vec::from_iter(service.mock.bodies().iter().map(|body| body["click"].clone()));
    assert_eq!(json!(links), json!([null, "http://nas.test:8090/alerts"]));
}

#[test]
fn pagerduty_gets_an_event_for_each_alert_and_alone_hears_of_one_that_is_withdrawn() {
    let (hub, pager) = (TestHub::default(), Service::start("pagerduty"));
    let hook = hub.webhook(json!({}));
    hub.add_channel(pager.fields());
    let (web, db) = ([stale("web")], [down("db")]);
    hub.tell(&[web[0].clone(), db[0].clone()]);
    hub.tell(&[recovered(&web), Notice { event: Event::Withdrawn, ..recovered(&db) }]);
    let event =
        |body: &serde_json::Value| json!([body["event_action"], body["dedup_key"], body["payload"]["severity"]]);
    let expected = json!([
        ["trigger", "db liveness", "critical"],
        ["trigger", "web liveness", "warning"],
        ["resolve", "db liveness", null],
        ["resolve", "web liveness", null],
    ]);
    assert_eq!(json!(Vec::from_iter(pager.mock.bodies().iter().map(event))), expected);
    assert_eq!(heard(&hook), ["host_stale web", "host_down db", "host_recovered web"]);
}

#[test]
fn a_webhook_is_sent_its_headers_and_basic_authentication_which_are_never_shown() {
    let (hub, mock) = (TestHub::default(), Mock::accepting());
    ["open sesame", "a header's secret"].into_iter().for_each(leaks::note_secret);
    let in_url = json!({"url": mock.url.replace("://", "://Aladdin:open%20sesame@")});
    let in_fields = json!({"username": "Aladdin", "password": "open sesame"});
    for login in [in_url, in_fields] {
        let channel = hub.add_webhook(&mock, merged(login, json!({"headers": {"X-Api-Key": "a header's secret"}})));
        assert_eq!(hub.test_channel(&channel)["outcome"], "delivered");
        let (request, shown) = (mock.requests().pop().unwrap(), hub.admin.get(&channel));
        // The example of RFC 7617.
        assert_eq!(request.header("authorization"), "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==");
        assert_eq!(request.header("x-api-key"), "a header's secret");
        assert_eq!((shown.expect(200)["url_host"].take(), leaks::find(&shown.text)), (json!("127.0.0.1"), None));
    }
    assert_eq!(leaks::find(&leaks::dump(&*hub.world.place.open())), None);
}

#[test]
fn a_telegram_group_that_became_a_supergroup_is_followed_and_remembered() {
    let hub = TestHub::default();
    let telegram = Mock::start(|request| {
        let moved = json!({
            "ok": false, "error_code": 400, "description": "Bad Request: group chat was upgraded to a supergroup chat",
            "parameters": {"migrate_to_chat_id": -1_001_234_567_890_i64},
        });
        Some(if request.json()["chat_id"] == "-5" { MockReply::new(400, moved) } else { MockReply::new(200, "{}") })
    });
    let fields = json!({"kind": "telegram", "base_url": telegram.url, "token": KEY, "chat_id": "-5", "topic_id": 7});
    let channel = hub.add_channel(fields);
    assert_eq!([hub.tell(&[down("web")]), hub.tell(&[down("db")])], [1, 1]);
    let sent = Vec::from_iter(telegram.bodies().iter().map(|it| json!([it["chat_id"], it["message_thread_id"]])));
    assert_eq!(json!(sent), json!([["-5", 7], ["-1001234567890", 7], ["-1001234567890", 7]]));
    assert_eq!(hub.show(&channel)["chat_id"], "-1001234567890");
    assert!(hub.admin.column("/audit", "action").contains(&"channel.update".into()));
}

#[test]
fn a_webhooks_signature_verifies_in_python() {
    const CHECK: &str = "import hmac, sys; key, time, body = map(str.encode, sys.argv[1:]); \
        print('sha256=' + hmac.new(key, time + b'.' + body, 'sha256').hexdigest(), end='')";
    let hub = TestHub::default();
    leaks::note_secret("a key for signing");
    let (with_secret, without) = (hub.webhook(json!({"secret": "a key for signing"})), hub.webhook(json!({})));
    hub.tell(&[nasty("web")]);
    for (mock, key) in [(&with_secret, "a key for signing"), (&without, without.url.as_str())] {
        let request = mock.requests().remove(0);
        let (time, body) = (request.header("x-cairn-timestamp"), std::str::from_utf8(&request.body).unwrap());
        assert_eq!(time, hub.world.now().seconds().to_string());
        let expected = Process::run(command(tool("python")).args(["-c", CHECK, key, time, body])).succeeded();
        assert_eq!(request.header("x-cairn-signature"), expected);
    }
}

#[test]
fn retry_after_may_be_a_date() {
    let hub = TestHub::default();
    let busy =
        Mock::start(|_| Some(MockReply::new(503, "").with_header("retry-after", "Mon, 02 Mar 2026 13:00:00 GMT")));
    hub.add_webhook(&busy, json!({}));
    hub.tell(&[down("web")]);
    assert_eq!(hub.admin.column("/deliveries", "retry_at"), ["2026-03-02T13:00:00.000Z"]);
}

#[test]
fn neither_a_channel_nor_a_ping_follows_a_redirect() {
    let (hub, target) = (TestHub::default(), Mock::start(|_| Some(MockReply::new(200, ""))));
    for status in [301, 302, 303, 307, 308] {
        let location = target.url.clone();
        let mover = Mock::start(move |_| Some(MockReply::new(status, "").with_header("location", &location)));
        let refusal = format!("it answered {status}, and redirects are not followed");
        assert_eq!(hub.test_channel(&hub.add_webhook(&mover, json!({})))["error"], refusal);
        assert_eq!(block_on(outbound::ping(&mover.url)), Err(refusal));
    }
    assert!(target.requests().is_empty());
    assert_eq!(block_on(outbound::ping(&format!("{}/ping/1?a=b", target.url))), Ok(()));
    let request = target.requests().remove(0);
    assert_eq!((request.method.as_str(), request.path.as_str()), ("GET", "/ping/1?a=b"));
}
