//! The fleet page, from the real `cairn serve`.

use std::time::Instant;

use cairn_tests::HubProcess;

use crate::{
    effort::{median, worst},
    fleet::{Fleet, HOSTS, name},
    verdict::Verdict,
};

const LOADS: usize = 21;

pub fn measure(fleet: &Fleet, verdict: &mut Verdict) {
    verdict.begin(&format!("Fleet page, {LOADS} loads"));
    let mut serve = HubProcess::command(&fleet.world().place, 0);
    let hub = HubProcess::spawn(serve.args(["--sweep-every", "0"]).env_remove("CAIRN_LOG"));
    let admin = hub.admin();
    let load = |_| {
        let started = Instant::now();
        let page = admin.send("GET", "/", b"");
        let millis = started.elapsed().as_secs_f64() * 1000.0;
        page.expect(200);
        assert!(page.text.contains(&name(0)), "the page does not list the fleet");
        millis
    };
    let millis: Vec<f64> = (0..LOADS).map(load).collect();
    assert_eq!(admin.get("/state?limit=1").expect(200)["counts"]["hosts"], HOSTS);
    verdict.hold("median", median(millis.clone()), 300.0, "ms");
    verdict.note("worst", worst(&millis), "ms");
}
