use cairn_tests::{Client, Reply, samples, text};

use super::damage::{damage, seeds};
use crate::upgrades::{baselines, read_json, stored::Reopened};

/// The fleet's pages must be shown. Returns the replies about the host itself.
fn look_around(old: &Reopened) -> Vec<Reply> {
    let (host, from) = (text(&old.facts["host"]), old.world.now().plus_seconds(-17 * 3600));
    for path in ["/hosts", "/metrics"] {
        old.reader.get(path).expect(200);
    }
    let charts = [60, 300, 3600].map(|step| format!("/metrics?from={from}&step={step}"));
    let paths = charts.iter().map(String::as_str).chain(["", "/metrics.csv"]);
    paths.map(|rest| old.reader.get(&format!("/hosts/{host}{rest}"))).collect()
}

fn report(old: &Reopened, agent: &Client, seq: u64) -> Reply {
    let now = old.world.now();
    agent.post("/host-report", samples::batch("recorded", now, [(seq, now), (seq + 1, now.plus_seconds(-7200))]))
}

#[test]
fn no_damaged_token_opens_anything() {
    let old = Reopened::from(&baselines()[0]);
    let tokens = [("/self", old.host_token()), ("/hosts", text(&old.facts["tokens"]["api"]))];
    for mut rng in seeds(300) {
        let (path, token) = rng.choice(&tokens).unwrap();
        let damaged = String::from_iter(
            damage(&mut rng, token.as_bytes()).into_iter().filter(u8::is_ascii_graphic).map(char::from),
        );
        // Wrong guesses are throttled, and forgotten with time.
        old.world.advance(3600);
        assert_eq!(
            old.world.guest.with_token(&damaged).get(path).status,
            if damaged == *token { 200 } else { 401 },
            "{damaged}"
        );
    }
}

#[test]
fn a_damaged_report_is_refused_or_can_be_swept_and_shown() {
    let (old, clean) = (Reopened::from(&baselines()[0]), read_json(baselines()[0].join("report.json")));
    let agent = old.world.guest.with_token(&old.host_token()).with_header("Content-Type", "application/json");
    let (run, clean) = (text(&clean["delivery"]["run_id"]), clean.to_string());
    let mut taken = 0;
    for (nth, mut rng) in seeds(100).enumerate() {
        old.world.advance(60);
        let body = damage(&mut rng, clean.replace(&run, &format!("run{nth}")).as_bytes());
        let reply = agent.send("POST", "/api/v1/host-report", &body);
        assert!([200, 400, 409].contains(&reply.status), "{}", reply.text);
        if reply.status == 200 {
            taken += 1;
            old.world.sweep();
            look_around(&old).iter().for_each(|reply| drop(reply.expect(200)));
        }
    }
    assert!(taken > 0);
}

#[test]
fn a_damaged_head_chunk_or_rollup_costs_only_its_own_host() {
    for mut rng in seeds(40) {
        let old = Reopened::from(&baselines()[0]);
        let kind = rng.choice([
            "heads/default~attic",
            "history/default~attic/raw",
            "history/default~attic/day",
            "history/default~attic/month",
        ]);
        let key = rng.choice(old.world.keys(kind.unwrap())).unwrap();
        old.world.place.overwrite(&key, damage(&mut rng, &old.world.place.read(&key)));
        let neighbour = old.world.guest.with_token(&old.world.admin().add_host("neighbour"));
        let agent = old.world.guest.with_token(&old.host_token());
        for seq in [100, 200] {
            let mut own = look_around(&old);
            own.push(report(&old, &agent, seq));
            // Damage that still parses goes unnoticed. Any other must be named as such.
            for reply in own.iter().filter(|reply| reply.status != 200) {
                reply.refused(503, "store_corrupt");
            }
            report(&old, &neighbour, seq).expect(200);
            old.world.advance(7 * 3600);
            old.world.sweep();
            assert!(old.reader.column("/hosts", "name").contains(&"neighbour".into()));
        }
    }
}
