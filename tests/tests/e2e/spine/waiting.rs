//! Agents and pages that wait for news.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicUsize, Ordering},
};

use cairn_tests::{Client, Counts, HubProcess, Machine, Mock, MockReply, Place, Process, TestHub, eventually, text};
use serde_json::{Value, json};

fn ticket_of(agent: &Client) -> String {
    text(&agent.get("/poll").expect(200)["ticket"]).to_owned()
}

fn ticket_on(user: &Client, path: &str) -> String {
    let page = user.send("GET", path, b"").text;
    page.split("data-ticket=\"").nth(1).unwrap().split('"').next().unwrap().to_owned()
}

fn has_news(hub: &TestHub, ticket: &str) -> bool {
    hub.world.guest.get(&format!("/wait?seconds=1&ticket={ticket}")).expect(200)["news"] == true
}

fn begin_wait(stream: &mut TcpStream, ticket: &str) {
    write!(stream, "GET /api/v1/wait?seconds=55&ticket={ticket} HTTP/1.1\r\nhost: hub\r\n\r\n").unwrap();
}

/// Up to the end of a body that is one flat object.
fn answer(stream: &mut TcpStream) -> String {
    let (mut answer, mut byte) = (String::new(), [0]);
    while !answer.ends_with('}') {
        stream.read_exact(&mut byte).unwrap();
        answer.push(byte[0].into());
    }
    answer
}

#[test]
fn a_held_wait_costs_the_store_nothing_and_hears_only_of_its_own_host() {
    let hub = TestHub::default();
    let (web, db) = (hub.agent_of("web"), hub.agent_of("db"));
    let ticket = text(&web.post("/host-report", json!({})).expect(200)["ticket"]).to_owned();
    [&web, &db].into_iter().for_each(|agent| drop(agent.post("/host-report", json!({})).expect(200)));
    hub.admin.patch("/hosts/db", json!({"tags": ["new"]})).expect(200);
    hub.world.advance(100);
    assert_eq!(hub.world.store.count(|| assert!(!has_news(&hub, &ticket))), Counts::default());

    // A change between an answer and the wait is not missed, at this instance or at another.
    hub.admin.patch("/hosts/web", json!({"tags": ["new"]})).expect(200);
    assert!(has_news(&hub, &ticket));
    let (ticket, twin) = (ticket_of(&web), hub.twin());
    twin.admin.patch("/hosts/web", json!({"tags": []})).expect(200);
    assert!(has_news(&twin, &ticket));
    hub.set(json!({"report_seconds": 30}));
    assert!(has_news(&hub, &ticket));

    let refusal = |query: String| hub.world.guest.get(&format!("/wait?{query}"));
    refusal(format!("ticket={ticket}&seconds=56")).refused(400, "invalid_request");
    refusal(format!("ticket={}", &ticket[4..])).refused(403, "ticket_refused");
    hub.world.advance(240);
    refusal(format!("ticket={ticket}")).refused(403, "ticket_refused");
}

#[test]
fn a_held_wait_keeps_its_connection_and_does_not_hold_up_a_shutdown() {
    let place = Place::directory();
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let agent = admin.with_token(&admin.add_host("web"));
    let mut stream = TcpStream::connect(hub.url.trim_start_matches("http://")).unwrap();
    let await_waits = |count| {
        eventually("the wait", || (hub.process.stderr().matches(r#""waiting""#).count() == count).then_some(()));
    };
    begin_wait(&mut stream, &ticket_of(&agent));
    await_waits(1);
    admin.patch("/hosts/web", json!({"tags": ["new"]})).expect(200);
    let woken = answer(&mut stream);
    assert!(woken.ends_with(r#"{"news":true}"#) && woken.contains("cache-control: no-store\r\n"), "{woken}");

    begin_wait(&mut stream, &ticket_of(&agent));
    await_waits(2);
    let log = hub.process.terminate().stderr;
    let last = answer(&mut stream);
    assert!(last.ends_with(r#"{"news":false}"#) && last.contains("connection: close\r\n"), "{last}");
    assert!(!log.contains("unanswered"), "{log}");
}

#[test]
fn a_held_wait_of_a_page_hears_of_what_its_reader_may_see() {
    let hub = TestHub::default();
    hub.admin.add_customer("acme");
    let (own, other) = (hub.admin.add_host_of("acme", "web").client, hub.agent_of("db"));
    let limited = hub.admin.add_user("ann", "viewer", json!(["acme"]));
    let (fleet, host) = (ticket_on(&limited, "/"), ticket_on(&limited, "/hosts/acme~web"));
    let whole_fleet = ticket_on(&hub.admin, "/");
    assert!(!limited.send("GET", "/hosts/db", b"").text.contains("data-ticket"));

    other.post("/host-report", json!({})).expect(200);
    assert!(has_news(&hub, &whole_fleet) && !has_news(&hub, &fleet));
    own.post("/host-report", json!({})).expect(200);
    assert!(has_news(&hub, &fleet) && has_news(&hub, &host));
    let alerts = ticket_on(&limited, "/alerts");
    hub.world.hub.news.alerts_changed(&"acme~web".parse().unwrap());
    assert!(has_news(&hub, &alerts));
}

/// It reports once an hour, and polls as seldom.
fn start_agent(hub: &TestHub, url: &str) -> (Machine, Process) {
    hub.set(json!({"poll_seconds": 3600}));
    let machine = Machine::new(url, &hub.token_of("box"));
    let run = ["run", "--manage-commands=report", "--report-seconds=3600"];
    let agent = Process::start(&mut machine.command(&run));
    eventually("a report", || hub.show("/hosts/box")["report"]["management"].is_object().then_some(()));
    (machine, agent)
}

fn ask_for_report(hub: &TestHub) -> Value {
    hub.world.advance(1);
    hub.admin.post("/hosts/box/commands", json!({"action": "report"})).expect(201)
}

fn await_result(hub: &TestHub, command: &Value) {
    let path = format!("/commands/{}", text(&command["id"]));
    eventually("the result", || (hub.show(&path)["status"] == "succeeded").then_some(()));
    eventually("the report", || (hub.show("/hosts/box")["report_at"] == json!(hub.world.now())).then_some(()));
}

#[test]
fn a_held_wait_brings_an_agent_its_commands_although_a_proxy_cuts_some() {
    static WAITS: AtomicUsize = AtomicUsize::new(0);
    let hub = TestHub::for_agents();
    let proxy = Mock::before(&hub.world.url, |request, pass_on| match request.path.contains("/wait?") {
        true if WAITS.fetch_add(1, Ordering::SeqCst) % 3 == 1 => None,
        _ => Some(pass_on(request)),
    });
    let (_machine, agent) = start_agent(&hub, &proxy.url);
    (0..3).for_each(|_| await_result(&hub, &ask_for_report(&hub)));
    let log = agent.terminate().stderr;
    assert!(!log.contains("cannot reach"), "{log}");
}

#[test]
fn where_nothing_can_wait_an_agent_polls_quickly_after_a_command() {
    let hub = TestHub::for_agents();
    let proxy = Mock::before(&hub.world.url, |request, pass_on| {
        let MockReply { status, body, .. } = pass_on(request);
        Some(MockReply::new(status, body.replace(r#""ticket":"#, r#""unknown":"#)))
    });
    // The first command leaves with the receipt that an agent gets as it starts.
    let (machine, agent) = start_agent(&hub, &proxy.url);
    drop(agent);
    let first = ask_for_report(&hub);
    let _agent = Process::start(&mut machine.command(&["run", "--manage-commands=report", "--report-seconds=3600"]));
    await_result(&hub, &first);
    (0..2).for_each(|_| await_result(&hub, &ask_for_report(&hub)));
    assert!(proxy.requests().iter().all(|request| !request.path.contains("/wait")));
}
