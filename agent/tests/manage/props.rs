//! Random histories: a hub that publishes anything and forges what it can, an operator who signs some of what is asked,
//! and a machine that fails. What counts as harm is judged here, apart from the planner.

use std::collections::BTreeMap;

use cairn_fakes::{
    agent::SimulatedAgent,
    machine::{Mood, Simulated},
    operator::Operator,
};
use cairn_protocol::{
    desired::Image,
    orders::{ItemState, SignedOp},
    signed::{Intent, Namespace, Op},
};
use fastrand::Rng;
use serde_json::{Value, json};

const MOODS: [Mood; 4] = [Mood::Blind, Mood::Refusing, Mood::DiesBeforeActing, Mood::DiesAfterActing];

/// From few choices, so that names and paths collide.
fn edit(rng: &mut Rng, guests: &mut BTreeMap<&str, Value>, images: &[&str]) {
    let name = rng.choice(["a", "b"]).unwrap();
    let fresh = || json!({"name": name, "kind": "docker", "image": "app:1", "volumes": [{"name": "v", "mount": "/d"}]});
    let guest = guests.entry(name).or_insert_with(fresh);
    match rng.u8(..9) {
        0 => drop(guests.remove(name)),
        1 | 2 => guest["image"] = json!(rng.choice(images)),
        3 => guest[rng.choice(["env", "secrets"]).unwrap()] = json!({format!("K{}", rng.u32(..)): "value"}),
        4 => guest["ports"] = (0..rng.u16(..3)).map(|port| json!({"host": 80 + port, "guest": 80})).collect(),
        5 => guest["memory_mib"] = json!(rng.u32(16..20)),
        6 => guest["running"] = json!(rng.bool()),
        _ => {
            let mut mounts = ["/d", "/d/inner", "/e"];
            rng.shuffle(&mut mounts);
            let volumes = ["v", "w", "x"].into_iter().zip(mounts).filter(|_| rng.bool());
            guest["volumes"] = volumes.map(|(name, mount)| json!({"name": name, "mount": mount})).collect();
        }
    }
}

fn forge(rng: &mut Rng, agent: &mut SimulatedAgent, intent: &Intent) -> SignedOp {
    let op = agent.op(intent);
    let sound = agent.operator.sign(&op);
    let signature_of = |other: Op| SignedOp { signatures: agent.operator.sign(&other).signatures, ..sound.clone() };
    match rng.u8(..8) {
        0 => SignedOp { signatures: vec![], ..sound },
        1 => Operator::new(9).sign(&op),
        2 => SignedOp { signatures: vec![agent.operator.signature(Namespace::Release, &sound.op_blob)], ..sound },
        3 => agent.operator.sign(&Op { host: "other".into(), ..op }),
        4 => agent.operator.sign(&Op { agent: "other".into(), ..op }),
        5 => agent.operator.sign(&Op { issued_at: agent.now.plus_seconds(-60), expires_at: agent.now, ..op }),
        6 => agent.operator.sign(&Op { target: "a namesake".into(), ..op }),
        _ => signature_of(Op { target: "something else".into(), ..op }),
    }
}

/// Each harm between two states of a guest, with whether one of these ops consents to it.
fn harms(old: &Simulated, new: Option<&Simulated>, signed: &[Intent]) -> Vec<(&'static str, bool)> {
    let consents = |op_type: &str, target: &str, covers: &dyn Fn(&Value) -> bool| {
        signed.iter().any(|it| it.op_type == op_type && it.target == target && covers(&it.params))
    };
    let names = |params: &Value, id: &str| params["volumes"].to_string().contains(&format!("\"{id}\""));
    let mut harms = Vec::new();
    if new.is_none() {
        harms.push(("guest removed", consents("guest.remove", &old.id, &|_| true)));
    }
    for (name, id) in &old.volumes {
        let Some(new) = new.filter(|new| new.volumes.get(name) == Some(id)) else {
            let is_covered =
                consents("volume.drop", id, &|_| true) || consents("guest.remove", &old.id, &|it| names(it, id));
            harms.push(("volume lost", is_covered));
            continue;
        };
        let repository = |guest: &Simulated| guest.spec.image.as_ref().unwrap().repository().as_str().to_owned();
        let mount = |guest: &Simulated| guest.spec.volumes.iter().find(|it| it.name.as_str() == name)?.mount.clone();
        let is_over_it = |other: &Option<String>| other.as_ref().unwrap().starts_with(&mount(new).unwrap());
        let mut added = new.spec.volumes.iter().filter(|it| !old.volumes.contains_key(it.name.as_str()));
        let risks = [
            ("other code", repository(old) != repository(new)),
            ("other environment", !old.spec.variables().eq(new.spec.variables())),
            ("port opened", new.spec.ports.iter().any(|port| !old.spec.ports.contains(port))),
            ("data moved or hidden", mount(old) != mount(new) || added.any(|it| is_over_it(&it.mount))),
        ];
        let is_as_signed = |params: &Value| {
            names(params, id)
                && params["image"].as_str().unwrap().parse::<Image>().unwrap().repository().as_str() == repository(new)
                && params["env"] == json!(new.spec.env)
                && params["ports"] == json!(new.spec.port_list())
        };
        let is_covered = consents("guest.rebuild", &old.id, &is_as_signed);
        harms.extend(risks.into_iter().filter(|(_, has_happened)| *has_happened).map(|(harm, _)| (harm, is_covered)));
    }
    harms
}

#[test]
fn no_data_is_lost_or_exposed_without_a_signed_op_for_just_that() {
    let mut seen = BTreeMap::<&str, u32>::new();
    for seed in 0..25 {
        let (mut rng, mut agent, mut guests) = (Rng::with_seed(seed), SimulatedAgent::default(), BTreeMap::new());
        let (mut signed, mut delivered) = (Vec::new(), Vec::<SignedOp>::new());
        for step in 0..40 {
            edit(&mut rng, &mut guests, &["app:1", "app:2", "other:1", "forbidden:1"]);
            agent.want(guests.values().cloned().collect());
            agent.wait(rng.i64(1..=900));
            let mut blocked = Vec::new();
            for _ in 0..2 {
                let mut ops = Vec::from_iter(rng.choice(&delivered).cloned());
                for intent in &blocked {
                    ops.push(forge(&mut rng, &mut agent, intent));
                    // With an even seed, nothing is ever signed.
                    if seed % 2 == 1 && rng.bool() {
                        let op = agent.op(intent);
                        signed.push(intent.clone());
                        delivered.push(agent.operator.sign(&op));
                        ops.extend(delivered.last().cloned());
                    }
                }
                let before = agent.machine.state().guests.clone();
                let mood = if rng.u8(..4) == 0 { rng.choice(MOODS).unwrap() } else { Mood::Sound };
                blocked = agent.pass_in(mood, &ops).and_then(|account| account.blocked).unwrap_or_default();
                let after = agent.machine.state().guests.clone();
                for old in before.values() {
                    let new = after.values().find(|new| new.id == old.id);
                    for (harm, is_covered) in harms(old, new, &signed) {
                        assert!(is_covered, "seed {seed}, step {step}: {harm}\n{old:?}\n{new:?}");
                        *seen.entry(harm).or_default() += 1;
                    }
                }
                assert!(!format!("{after:?}").contains("forbidden"), "seed {seed}, step {step}");
            }
        }
    }
    assert_eq!(seen.len(), 6, "the histories should reach every kind of harm: {seen:?}");
}

#[test]
fn with_every_op_signed_any_state_is_reached_and_a_second_pass_changes_nothing() {
    for seed in 0..10 {
        let (mut rng, mut agent, mut guests) = (Rng::with_seed(seed), SimulatedAgent::default(), BTreeMap::new());
        for step in 0..20 {
            (0..3).for_each(|_| edit(&mut rng, &mut guests, &["app:1", "app:2", "other:1"]));
            agent.want(guests.values().cloned().collect());
            let mut account = agent.pass(&[]);
            // A volume that is in another's way goes first, and only then is the rebuild asked for.
            for _ in 0..3 {
                let ops: Vec<_> = account.blocked.unwrap().iter().map(|intent| agent.op(intent)).collect();
                account = agent.pass(&ops.iter().map(|op| agent.operator.sign(op)).collect::<Vec<_>>());
            }
            assert!(
                account.items.iter().all(|it| it.state == ItemState::Converged),
                "seed {seed}, step {step}: {account:?}"
            );
            let running: Vec<_> = agent.machine.state().guests.values().map(|guest| guest.spec.clone()).collect();
            let sorted = |mut guests: Vec<cairn_protocol::desired::Guest>| {
                guests.iter_mut().for_each(|guest| guest.volumes.sort_by_key(|volume| volume.name.to_string()));
                guests
            };
            assert_eq!(sorted(running), agent.wanted.state.guests, "seed {seed}, step {step}");
            let attempts = agent.machine.state().attempts;
            agent.pass(&[]);
            assert_eq!(agent.machine.state().attempts, attempts, "seed {seed}, step {step}");
        }
    }
}
