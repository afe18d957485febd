//! Many large requests at once. What they take of the memory is measured by the `strain` benchmark.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
    thread,
};

use cairn_tests::{TestHub, World, gzip};
use serde_json::json;

/// The hub says "100 Continue" when it begins to read the body.
fn announce_a_login(world: &World, body_bytes: usize, header_bytes: usize) -> TcpStream {
    let mut stream = TcpStream::connect(world.url.trim_start_matches("http://")).unwrap();
    let head = format!(
        "POST /api/v1/login HTTP/1.1\r\nhost: hub\r\nexpect: 100-continue\r\ncontent-length: {body_bytes}\r\nx: {}\r\n\r\n",
        "x".repeat(header_bytes)
    );
    stream.write_all(head.as_bytes()).unwrap();
    stream
}

fn is_invited(mut stream: &TcpStream) -> bool {
    let mut status = [0; 12];
    match stream.read_exact(&mut status) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => false,
        read => read.map(|()| &status == b"HTTP/1.1 100").unwrap(),
    }
}

fn assert_waits_for_one_to_leave(late: &TcpStream, mut slow: Vec<TcpStream>) {
    late.set_nonblocking(true).unwrap();
    assert!(!is_invited(late));
    late.set_nonblocking(false).unwrap();
    slow.pop();
    assert!(is_invited(late));
}

#[test]
fn strangers_slow_uploads_wait_their_turn_and_keep_out_no_login_and_no_report() {
    let world = World::default();
    let host = world.guest.with_token(&world.admin().add_host("web"));
    let slow = Vec::from_iter((0..16).map(|_| announce_a_login(&world, 900_000, 1)));
    assert!(slow.iter().all(is_invited));
    let late = announce_a_login(&world, 900_000, 1);

    world.admin();
    host.post("/host-report", json!({"padding": "x".repeat(900_000)})).expect(200);
    assert_waits_for_one_to_leave(&late, slow);
}

#[test]
fn long_headers_wait_their_turn_and_keep_out_no_usual_request() {
    let world = World::default();
    let host = world.guest.with_token(&world.admin().add_host("web"));
    let slow = Vec::from_iter((0..64).map(|_| announce_a_login(&world, 10, 17 << 10)));
    assert!(slow.iter().all(is_invited));
    let late = announce_a_login(&world, 10, 63 << 10);

    let usual = host.with_header("x", &"x".repeat(15 << 10));
    usual.post("/host-report", json!({"padding": "x".repeat(900_000)})).expect(200);
    assert_waits_for_one_to_leave(&late, slow);
}

#[test]
fn each_request_on_a_kept_connection_has_its_own_measure_of_headers() {
    let world = World::default();
    let slow = Vec::from_iter((0..64).map(|_| announce_a_login(&world, 10, 17 << 10)));
    assert!(slow.iter().all(is_invited));
    let request = |bytes| format!("GET /health HTTP/1.1\r\nhost: hub\r\nx: {}\r\n\r\n", "x".repeat(bytes));
    let mut kept = TcpStream::connect(world.url.trim_start_matches("http://")).unwrap();
    for _ in 0..3 {
        kept.write_all(request(15 << 10).as_bytes()).unwrap();
        let mut reply = [0; 4096];
        let length = kept.read(&mut reply).unwrap();
        assert!(reply[..length].starts_with(b"HTTP/1.1 200"));
    }
    kept.write_all(request(17 << 10).as_bytes()).unwrap();
    world.admin();
    kept.set_nonblocking(true).unwrap();
    assert_eq!(kept.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn heavy_reports_that_come_together_are_all_taken_whole() {
    let TestHub { world: _world, admin, .. } = TestHub::default();
    thread::scope(|scope| {
        for number in 0..5 {
            let (admin, name) = (&admin, format!("web-{number}"));
            let host = admin.with_token(&admin.add_host(&name)).with_header("content-encoding", "gzip");
            let body = gzip(format!(r#"{{{} "uptime_seconds": {number}}}"#, " ".repeat(3 << 20)).as_bytes());
            scope.spawn(move || {
                host.send("POST", "/api/v1/host-report", &body).expect(200);
                assert_eq!(admin.get(&format!("/hosts/{name}")).expect(200)["report"]["uptime_seconds"], number);
            });
        }
    });
}
