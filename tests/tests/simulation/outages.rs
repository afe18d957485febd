//! Hosts die while the hub restarts, loses its store and has its clock stepped. Each death must be told in time, and
//! nothing may be told of a host that lives.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    ops::Range,
    rc::Rc,
    sync::Arc,
};

use cairn_agent::{
    hub::{Fault, FaultKind},
    run::schedule::{Request, Schedule},
};
use cairn_protocol::token::Token;
use serde_json::{Value, json};
use tokio::task::spawn_local;

use crate::{
    hubs::Call,
    run::{Outcome, Stage, webhook},
    server::Server,
    world::{MINUTE, Weather, World},
};

pub const TRIALS: [&str; 9] = [
    "hub restarts",
    "partitions from the store",
    "brief partitions of a host",
    "clock steps ahead",
    "clock steps back",
    "announced reboots",
    "deaths told with the hub undisturbed",
    "deaths told after the hub was disturbed",
    "full disks told",
];

const TROUBLE_ENDS: i64 = 30 * MINUTE;
/// From a report with a full disk to the channel. The agent's sampling takes the other half of the 30 s.
const NEWS_MS: i64 = 15_000;
/// A hub that is back finds that out at its next sweep, at the latest.
const SWEEP_MS: i64 = MINUTE;

/// What happened to the hub, and when.
type Disturbance = (&'static str, Range<i64>);

#[derive(Default)]
struct Host {
    name: &'static str,
    token: String,
    own_seconds: Option<u32>,
    /// As an agent of version 0.1.0, it declares no interval and backs off for up to five.
    is_old: bool,
    dies_at: Option<i64>,
    fills_at: Option<i64>,
    reported_full_at: Cell<Option<i64>>,
    cut_until: Cell<i64>,
    /// For how long it is about to reboot.
    reboot_ms: Cell<Option<i64>>,
}

pub async fn play(stage: &Stage, seed: u64, report_seconds: i64) -> Outcome {
    let world = Arc::new(World::new(seed, Weather::Fair, stage.date));
    let server = Rc::new(Server::new(&world, stage.store.fork()));
    server.start().await;
    let make = async |path: &str, body: Value| {
        let reply = server.send(Call::new("POST", path, &stage.cookies, body)).await.unwrap();
        assert_eq!(reply.status, 201);
        serde_json::from_slice::<Value>(&reply.body).unwrap()
    };
    let (hook, heard) = webhook(seed, Weather::Fair);
    make("/channels", json!({"name": "hook", "kind": "webhook", "url": hook.url})).await;
    let sometime = || Some(world.roll(2 * MINUTE..TROUBLE_ENDS));
    let mut hosts = [
        Host { name: "dies", dies_at: sometime(), ..Host::default() },
        Host { name: "dies-too", dies_at: sometime(), ..Host::default() },
        Host { name: "fills", fills_at: sometime(), ..Host::default() },
        Host { name: "slow", own_seconds: Some(300), ..Host::default() },
        Host { name: "old", is_old: true, ..Host::default() },
        Host { name: "unlucky", ..Host::default() },
    ];
    for host in &mut hosts {
        host.token = make("/hosts", json!({"name": host.name})).await["token"].as_str().unwrap().into();
    }
    let hosts = hosts.map(Rc::new);
    let mut tasks = Vec::from_iter(hosts.iter().map(|it| spawn_local(live(world.clone(), server.clone(), it.clone()))));

    // When each kind of trouble with each host was first heard of.
    let told = Rc::new(RefCell::new(BTreeMap::<(String, bool), i64>::new()));
    let (listener, clock) = (told.clone(), world.clone());
    tasks.push(spawn_local(async move {
        loop {
            clock.pause(250..251).await;
            for notice in std::mem::take(&mut *heard.lock().unwrap()) {
                let is_silence = notice["kind"] == "host_stale" || notice["kind"] == "host_down";
                if let Some(host) = notice["host"].as_str().filter(|_| is_silence || notice["kind"] == "disk_space") {
                    listener.borrow_mut().entry((host.into(), is_silence)).or_insert(clock.elapsed());
                }
            }
        }
    }));
    let disturbances = disturb(&world, &server, &hosts[5], report_seconds).await;
    world.sleep_until(disturbances.iter().map(|it| it.1.end).fold(TROUBLE_ENDS, i64::max) + 7 * MINUTE).await;
    server.kill();
    for task in tasks {
        task.abort();
        world.require(!task.await.is_err_and(|error| error.is_panic()), || "a task panicked".into());
    }

    let bound_ms = if report_seconds == 10 { MINUTE } else { 3 * MINUTE };
    for host in &hosts {
        for (is_silence, began_at, bound_ms) in
            [(true, host.dies_at, bound_ms), (false, host.reported_full_at.get(), NEWS_MS)]
        {
            let told_at = told.borrow().get(&(host.name.into(), is_silence)).copied();
            let due_at = began_at.map(|at| due(at, bound_ms, &disturbances));
            let is_right = match (began_at.zip(due_at), told_at) {
                (Some((began_at, due_at)), Some(told_at)) => (began_at..=due_at).contains(&told_at),
                (began, told) => began.is_none() && told.is_none(),
            };
            world.require(is_right, || {
                let what = if is_silence { "silence" } else { "disk" };
                format!(
                    "{}'s {what}: began {began_at:?}, due {due_at:?}, told {told_at:?}; {disturbances:?}",
                    host.name
                )
            });
            let trial = match (is_silence, due_at == began_at.map(|at| at + bound_ms)) {
                (true, true) => "deaths told with the hub undisturbed",
                (true, false) => "deaths told after the hub was disturbed",
                (false, _) => "full disks told",
            };
            world.note(trial, told_at.is_some().into());
        }
    }
    let (tally, broken) = world.findings();
    Outcome { tally, broken }
}

/// The bound starts again, with one sweep more, from the end of each disturbance of the hub that comes within it.
fn due(began_at: i64, bound_ms: i64, disturbances: &[Disturbance]) -> i64 {
    disturbances.iter().fold(began_at + bound_ms, |due_at, (_, disturbance)| {
        if disturbance.start <= due_at { due_at.max(disturbance.end + SWEEP_MS + bound_ms) } else { due_at }
    })
}

/// Returns the times in which the hub was disturbed.
async fn disturb(world: &World, server: &Server, unlucky: &Host, report_seconds: i64) -> Vec<Disturbance> {
    let (mut disturbances, mut unlucky_until) = (Vec::<Disturbance>::new(), 0);
    loop {
        world.pause(world.pick(&[1000..MINUTE, MINUTE..10 * MINUTE]).unwrap()).await;
        let start = world.elapsed();
        if start >= TROUBLE_ENDS {
            return disturbances;
        }
        let length = world.roll(world.pick(&[1..20_000, 20_000..3 * MINUTE, 3 * MINUTE..11 * MINUTE]).unwrap());
        let step = world.pick(&[length, length, 86_400_000]).unwrap();
        // A host that is cut off just as the hub returns, or twice running, is silent for long enough to be told of.
        let is_quiet = disturbances.iter().map(|it| it.1.end).fold(unlucky_until, i64::max) + 3 * MINUTE < start;
        let (trial, end) = match world.roll(0..7) {
            0 | 1 => {
                server.kill();
                world.sleep_until(start + length).await;
                server.start().await;
                ("hub restarts", world.elapsed())
            }
            2 => {
                server.set_store_cut(true);
                world.sleep_until(start + length).await;
                server.set_store_cut(false);
                ("partitions from the store", world.elapsed())
            }
            3 => {
                server.step_clock(step);
                ("clock steps ahead", start)
            }
            4 => {
                server.step_clock(-step);
                // A sweep corrects dates that are far ahead. The hub takes nearer ones for another instance's skew.
                ("clock steps back", start + if step == length { step } else { SWEEP_MS })
            }
            5 if is_quiet => {
                unlucky_until = start + world.roll(1000..15_000 + 250 * report_seconds);
                unlucky.cut_until.set(unlucky_until);
                world.note("brief partitions of a host", 1);
                world.sleep_until(unlucky_until + MINUTE).await;
                continue;
            }
            6 if is_quiet => {
                unlucky_until = start + length.min(9 * MINUTE);
                unlucky.reboot_ms.set(Some(unlucky_until - start));
                world.note("announced reboots", 1);
                world.pause(2000..3000).await;
                continue;
            }
            _ => continue,
        };
        world.note(trial, 1);
        disturbances.push((trial, start..end));
    }
}

/// Reports by the agent's own schedule, and no samples.
async fn live(world: Arc<World>, server: Rc<Server>, host: Rc<Host>) {
    for run in 0.. {
        let random = fastrand::Rng::with_seed(world.roll(0..1 << 40) as u64);
        let (mut schedule, mut was_full) = (Schedule::new(None, host.own_seconds, random), false);
        let mut failures = 0;
        for report_seq in 0.. {
            let (request, now, reboot_ms) = loop {
                let now = world.elapsed();
                if host.dies_at.is_some_and(|at| at <= now) {
                    return;
                }
                if !was_full && host.fills_at.is_some_and(|at| at <= now) {
                    was_full = true;
                    schedule.report_soon();
                }
                match (schedule.next(now), host.reboot_ms.take()) {
                    (_, Some(reboot_ms)) => break (Request::Heartbeat, now, Some(reboot_ms)),
                    ((request, at), None) if at <= now => break (request, now, None),
                    ((_, at), None) => world.sleep_until(at.min(now + 1000)).await,
                }
            };
            let interval = (!host.is_old).then(|| schedule.interval());
            let delivery = json!({
                "run_id": format!("run-{run}"), "report_seq": report_seq, "interval": interval,
                "rebooting": reboot_ms.is_some(),
            });
            let disk = json!({"mount": "/", "total_bytes": 100, "used_bytes": if was_full { 99 } else { 10 }});
            let call = match request {
                Request::Poll => Call::new("GET", "/poll", &host.token, Value::Null),
                _ => Call::new("POST", "/host-report", &host.token, json!({"disks": [disk], "delivery": delivery})),
            };
            let reply = if now < host.cut_until.get() { None } else { server.send(call).await };
            if let Some(reboot_ms) = reboot_ms {
                world.sleep_until(now + reboot_ms).await;
                break;
            }
            let reply = reply.ok_or(Fault::new(FaultKind::Unavailable, "no answer".into()));
            let answer = reply.and_then(|reply| reply.interpret::<Value>(&Token::new(&host.token), world.true_time()));
            match answer {
                Ok(mut answer) => {
                    schedule.accepted(
                        request,
                        now,
                        serde_json::from_value(answer["directives"].take()).unwrap(),
                        false,
                    );
                    failures = 0;
                    if was_full {
                        host.reported_full_at.set(host.reported_full_at.get().or(Some(now)));
                    }
                }
                Err(fault) => {
                    schedule.failed(request, 0, &fault, world.elapsed());
                    if host.is_old {
                        let ceiling = (2000 << failures.min(16)).min(5 * schedule.report_ms()).min(5 * MINUTE);
                        world.pause(ceiling / 2..ceiling).await;
                        schedule.retry_now();
                    }
                    failures += 1;
                }
            }
        }
    }
}
