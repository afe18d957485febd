//! The function's cold start on the emulator, and its memory.

use std::{
    process::Command,
    thread,
    time::{Duration, Instant},
};

use cairn_store::ambient::{Clock, System};
use cairn_tests::{Client, Emulator, PASSWORD, Place, Process, samples::batch};

use crate::{
    effort::{median, worst},
    shipped, tls,
    verdict::Verdict,
};

const STARTS: u64 = 21;

pub fn measure(verdict: &mut Verdict) {
    verdict.begin(&format!("Lambda function, {STARTS} cold starts"));
    let (program, place) = (shipped::program("release/cairn-lambda"), Place::s3());
    let files = place.scratch.path();
    // As on AWS, each start reads the system's certificates and shakes hands with the bucket.
    tls::certify(files);
    let bucket = tls::front(Place::s3_endpoint(), files);
    let function = || {
        let mut function = place.command(program.to_str().unwrap());
        function.env("AWS_ENDPOINT_URL", &bucket).env("AWS_CA_BUNDLE", files.join("ca.pem"));
        function.env("CAIRN_ADMIN_PASSWORD", PASSWORD);
        function
    };

    let first = cold_start(&mut function(), |guest| drop(guest.send("GET", "/health", b"").expect(200)));
    let admin = Client::new(&first.emulator.url).log_in("admin", PASSWORD);
    let token = admin.add_host("web");
    let report = |seq| {
        cold_start(&mut function(), |guest| {
            let now = System.now();
            guest.with_token(&token).post("/host-report", batch("r", now, [(seq, now)])).expect(200);
        })
    };
    let (millis, peaks): (Vec<f64>, Vec<f64>) =
        (0..STARTS).map(report).map(|start| (start.millis, shipped::peak_mib(&start.function))).unzip();

    assert!(admin.send("GET", "/", b"").text.contains("web"), "the page does not list the host");
    let samples = admin.get("/hosts/web/metrics?step=1").expect(200)["samples"].take();
    assert_eq!(samples.as_array().unwrap().iter().filter_map(|count| count.as_u64()).sum::<u64>(), STARTS);
    verdict.hold("first answer, median", median(millis.clone()), 100.0, "ms");
    verdict.note("first answer, worst", worst(&millis), "ms");
    verdict.note("on an empty bucket, once", first.millis, "ms");
    verdict.hold("peak resident, a report", worst(&peaks), 64.0, "MiB");
    verdict.hold("peak resident, a login and page", shipped::peak_mib(&first.function), 64.0, "MiB");
}

struct Start {
    millis: f64,
    function: Process,
    emulator: Emulator,
}

/// On Lambda the request comes first, and the process is started for it. Each start has its own emulator, which would
/// otherwise hand the request to the function before.
fn cold_start(function: &mut Command, request: impl FnOnce(&Client) + Send) -> Start {
    let emulator = Emulator::start();
    let guest = Client::new(&emulator.url);
    thread::scope(|scope| {
        let answered = scope.spawn(|| {
            request(&guest);
            Instant::now()
        });
        thread::sleep(Duration::from_millis(200));
        assert!(!answered.is_finished(), "something else answered");
        let started = Instant::now();
        let function = emulator.attach(function);
        Start { millis: (answered.join().unwrap() - started).as_secs_f64() * 1000.0, function, emulator }
    })
}
