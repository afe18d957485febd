//! What each service is sent, and what is made of its answers.

use cairn_core::platform::outbound;
use cairn_model::alerts::Notice;
use cairn_tests::{Mock, MockReply, Process, TestHub, block_on, command, leaks, text, text_or_empty, tool};
use serde_json::json;

use super::{mocks::*, notices::*};

fn all_services(hub: &TestHub) -> [Service; 6] {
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

    assert_eq!((hub.tell(&[down("web")]), calls()), (0, [1; 6]));
    assert_eq!((hub.deliver_after(4), calls()), (0, [1; 6]));
    assert_eq!((hub.deliver_after(1), calls()), (0, [2; 6]));
    assert_eq!((hub.deliver_after(WAIT_SECONDS - 1), calls()), (0, [2; 6]));
    assert_eq!((hub.deliver_after(1), calls()), (6, [3; 6]));
    assert_eq!((hub.deliver_after(3600), calls()), (0, [3; 6]));

    for (kind, service) in KINDS.iter().zip(&services) {
        let requests = service.mock.requests();
        let key = requests[0].header("idempotency-key");
        assert!(requests.iter().all(|again| again.body == requests[0].body && again.header("idempotency-key") == key));
        assert_eq!(key.is_empty(), !matches!(*kind, "webhook" | "resend"), "{kind}");
    }
    assert_eq!(services[1].texts()[0], "CRITICAL web host_down: past its threshold (began 2026-03-02 11:00 UTC)");
    assert_eq!(services[1].mock.bodies()[0]["subject"], "[CRITICAL] host_down on web");
}

#[test]
fn a_hosts_text_stays_text_in_every_service() {
    let hub = TestHub::default();
    let services = all_services(&hub);
    assert_eq!(hub.tell(&[nasty("web")]), 6);
    let [webhook, resend, ntfy, slack, discord, telegram] = services.each_ref().map(|s| s.mock.bodies().remove(0));

    assert_eq!(webhook["subject"], NASTY);
    for service in &services[1..] {
        let shown = service.texts().remove(0);
        assert!(shown.contains("*b*  Bcc: x@a.test") && shown.contains('ő') && !shown.contains("https://"), "{shown}");
    }
    for title in [&resend["subject"], &ntfy["title"], &slack["text"]] {
        assert_eq!(title, "[CRITICAL] container_stopped on web");
    }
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
    let services = all_services(&hub);
    let wordy = |n: usize| Notice { summary: ["&", "😀"][n % 2].repeat(500), ..stale(&format!("{n:064}")) };
    let notices: Vec<Notice> = (0..200).map(wordy).chain([down("last")]).collect();
    assert_eq!(hub.tell(&notices), 7, "a webhook gets one message for each kind");
    for service in &services[1..] {
        let shown = service.texts().remove(0);
        let left_out = 200 - shown.matches("WARNING").count();
        assert!(shown.contains("CRITICAL last") && shown.contains(&format!("and {left_out} more")), "{shown}");
    }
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
