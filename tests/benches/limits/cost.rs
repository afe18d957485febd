//! The monthly bill at the Terraform module's defaults, from the requests that fleets of three sizes really make.

use cairn_core::platform::hub::HubOptions;
use cairn_hub::demo::{Machine, ordinary};
use cairn_tests::{Client, Place, PlayedHost, Process, World, command};
use serde_json::{Value, json};

use crate::{
    fleet::{leave_unsearched, name},
    reporter::report_with,
    verdict::Verdict,
};

const REPORT_MINUTES: u64 = 5;
const SAMPLES_PER_REPORT: u64 = 4 * REPORT_MINUTES;
/// The first hours have nothing to seal or roll up.
const WARM_MINUTES: u64 = 12 * 60;
const COUNTED_MINUTES: u64 = 24 * 60;
const MONTH_MINUTES: u64 = 30 * 24 * 60;

struct Host {
    carrier: PlayedHost,
    machine: Machine,
    guests: Vec<Client>,
}

pub fn measure(verdict: &mut Verdict) {
    let small = month(10, 0, verdict);
    let (more_hosts, with_guests) = (month(50, 0, verdict), month(10, 4, verdict));
    let (each_host, each_guest) = ((more_hosts - small) / 40.0, (with_guests - small) / 40.0);
    verdict.begin("A month, at list prices");
    verdict.hold("each host", 100.0 * each_host, 10.0, "cents");
    verdict.hold("each guest that reports", 100.0 * each_guest, 10.0, "cents");
    verdict.hold("fixed", small - 10.0 * each_host, 2.0, "USD");
}

/// Prices, storage and Lambda's durations are those of `cairn cost`. Every number of requests is counted.
fn month(hosts: usize, guests_each: usize, verdict: &mut Verdict) -> f64 {
    let guests = hosts * guests_each;
    verdict.begin(&format!("A month of {hosts} hosts and {guests} guests"));
    let world = World::on(Place::memory(), HubOptions::default());
    let admin = world.admin();
    admin.patch("/settings", json!({"report_seconds": 60 * REPORT_MINUTES})).expect(200);
    let fleet = Vec::from_iter((0..hosts).map(|number| {
        let mut carrier = PlayedHost::unmanaged(&admin, "default", &name(number));
        let guests = (0..guests_each).map(|nth| carrier.make(&format!("app-{nth}"))).collect();
        Host { carrier, machine: ordinary(&name(number), world.now()), guests }
    }));
    let live = |minutes: std::ops::Range<u64>| minutes.map(|minute| pass(&world, &fleet, minute)).sum::<usize>();
    live(0..WARM_MINUTES);
    let mut invocations = 0;
    let counts = world.store.count(|| invocations = live(WARM_MINUTES..WARM_MINUTES + COUNTED_MINUTES));
    leave_unsearched(&world);

    let asked = format!("cost --json --hosts {hosts} --guests {guests}");
    let estimate: Value = Process::run(command("cairn").args(asked.split(' '))).succeeded().parse().unwrap();
    let counted = [
        ("PUT and LIST requests", counts.put + counts.list),
        ("GET requests", counts.get),
        ("Lambda requests", invocations),
    ];
    let mut usd = estimate["usd"].as_f64().unwrap();
    for (item, count) in counted {
        let line = estimate["items"].as_array().unwrap().iter().find(|line| line["item"] == item).unwrap();
        let monthly = (count as u64 * MONTH_MINUTES / COUNTED_MINUTES) as f64;
        verdict.note(item, monthly, "");
        usd += line["usd"].as_f64().unwrap() * (monthly / line["quantity"].as_f64().unwrap() - 1.0);
    }
    verdict.note("the bill", usd, "USD");
    verdict.hold("cairn cost is off by", 100.0 * (estimate["usd"].as_f64().unwrap() / usd - 1.0).abs(), 3.0, "%");
    usd
}

/// Each host reports or polls, and there is a sweep. Answers with the number of invocations.
fn pass(world: &World, fleet: &[Host], minute: u64) -> usize {
    world.advance(60);
    let (now, mut invocations) = (world.now(), 1 + fleet.len());
    for (turn, Host { carrier, machine, guests }) in (0..).zip(fleet) {
        if !(minute + turn).is_multiple_of(REPORT_MINUTES) {
            carrier.agent.get("/poll").expect(200);
            continue;
        }
        let sample =
            |age: u64| machine.sample(4 * minute + SAMPLES_PER_REPORT - age, now.plus_seconds(-15 * age as i64), 15);
        let mut report = report_with(machine, (0..SAMPLES_PER_REPORT).rev().map(sample), now);
        report["guests"] = json!(carrier.guests);
        carrier.agent.post("/host-report", report).expect(200);
        for guest in guests {
            guest.post("/report", json!({"cpu": {"used_pct": minute % 50}})).expect(200);
        }
        invocations += guests.len();
    }
    world.sweep();
    invocations
}
