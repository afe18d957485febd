//! Stores that cannot run here, played by a relay in front of one that can. Each is as its own documentation or its
//! issue tracker describes it.

use std::{
    collections::{HashMap, HashSet},
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    process::Command,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use cairn_store::{Edit, ObjectKey, Records, StoreError, StoreResult, ambient::System};
use cairn_tests::{
    Answer, Bucket, Finished, HubProcess, MockRequest, Op, PASSWORD, Place, Process, Relay, TestHub, block_on,
};
use serde_json::json;

const REFUSALS: [(u16, &str); 3] = [(409, "ConditionalRequestConflict"), (429, "TooManyRequests"), (503, "SlowDown")];

fn object(request: &MockRequest) -> String {
    request.path.split('?').next().unwrap().into()
}

/// AWS, and MinIO since late 2025, answer `If-Match` on an absent key with 404. MinIO deletes whatever the condition.
pub fn absent_is_404_and_deletes_ignore_conditions() -> Relay {
    let present = Mutex::new(HashSet::new());
    Relay::start(Place::s3_endpoint(), move |mut request, pass_on| {
        if request.method == "DELETE" {
            // The signature covers it, so a hub that sent one would be refused.
            request.headers.remove("if-match");
            present.lock().unwrap().remove(&object(&request));
        } else if request.headers.contains_key("if-none-match") {
            present.lock().unwrap().insert(object(&request));
        } else if request.headers.contains_key("if-match") && !present.lock().unwrap().contains(&object(&request)) {
            return Answer::s3_error(404, "NoSuchKey");
        }
        pass_on(&request)
    })
}

/// Every third write gets 409, 429 or 503, and every seventh other request 503. None of those reaches the store.
pub fn refusing_in_turn() -> Relay {
    let (writes, others) = (AtomicUsize::new(0), AtomicUsize::new(0));
    Relay::start(Place::s3_endpoint(), move |request, pass_on| {
        let refusal = match request.method.as_str() {
            "PUT" => Some(writes.fetch_add(1, Ordering::SeqCst)).filter(|n| n % 3 == 0).map(|n| REFUSALS[n / 3 % 3]),
            _ => others.fetch_add(1, Ordering::SeqCst).is_multiple_of(7).then_some(REFUSALS[2]),
        };
        refusal.map_or_else(|| pass_on(&request), |(status, code)| Answer::s3_error(status, code))
    })
}

fn increment(bucket: &Bucket) -> StoreResult<u32> {
    let records = Records::new(bucket.open(), Arc::new(System));
    let edit = |count: Option<u32>| Ok(Edit::write(count.unwrap_or(0) + 1, count.unwrap_or(0) + 1));
    block_on(records.update(&ObjectKey::new("sweep/counter.json"), edit))
}

/// Increments once, while `first_write` decides what becomes of the first PUT. It gets the same prefix with no relay.
fn increment_through(
    first_write: impl Fn(&Bucket, &dyn Fn() -> Answer) -> Answer + Send + Sync + 'static,
) -> StoreResult<u32> {
    let (mut bucket, is_done) = (Bucket::on_seaweed(), AtomicBool::new(false));
    let direct = bucket.clone();
    let relay = Relay::start(&bucket.endpoint, move |request, pass_on| {
        if request.method == "PUT" && !is_done.swap(true, Ordering::SeqCst) {
            return first_write(&direct, &|| pass_on(&request));
        }
        pass_on(&request)
    });
    bucket.endpoint.clone_from(&relay.url);
    increment(&bucket)
}

#[test]
fn a_write_that_was_turned_away_is_made_again_however_many_got_in_first_on_s3() {
    for (status, code) in REFUSALS.into_iter().take(2) {
        let outcome = increment_through(move |direct, _| {
            (1..=20).for_each(|count| assert_eq!(increment(direct).unwrap(), count));
            Answer::s3_error(status, code)
        });
        assert_eq!(outcome.unwrap(), 21, "{status}");
    }
}

#[test]
fn a_write_that_landed_and_then_failed_is_applied_once_on_s3() {
    for (status, code) in [(500, "InternalError"), (503, "SlowDown"), (412, "PreconditionFailed")] {
        let outcome = increment_through(move |direct, write| {
            assert_eq!((write().status(), increment(direct).unwrap()), (200, 2));
            Answer::s3_error(status, code)
        });
        assert_eq!(outcome.unwrap(), 1, "{status}");
    }
}

#[test]
fn a_write_whose_fate_is_past_telling_is_not_made_again_and_its_cause_is_named_on_s3() {
    let outcome = increment_through(|direct, _| {
        (1..=20).for_each(|count| assert_eq!(increment(direct).unwrap(), count));
        Answer::s3_error(500, "InternalError")
    });
    let said = outcome.unwrap_err().to_string();
    assert!(said.contains("it is unknown if a write landed: 500 InternalError"), "{said}");
}

fn doctor(bucket: &Bucket, change: impl FnOnce(&mut Command) -> &mut Command) -> Finished {
    Process::run(change(bucket.give_to(Place::directory().command("cairn").arg("doctor"))))
}

/// A first start, a host, its report and its deletion.
fn serves_a_host(bucket: &Bucket, change: impl FnOnce(&mut Command) -> &mut Command) {
    let place = Place::directory();
    let hub = HubProcess::spawn(change(bucket.give_to(&mut HubProcess::command(&place, 0))));
    let admin = hub.admin();
    let host = admin.with_token(&admin.add_host("web"));
    for uptime in [1, 2] {
        host.post("/host-report", json!({"uptime_seconds": uptime})).expect(200);
    }
    assert_eq!(admin.get("/hosts/web").expect(200)["report"]["uptime_seconds"], 2);
    admin.delete("/hosts/web").expect(204);
    assert_eq!(host.post("/host-report", json!({})).status, 401);
}

#[test]
fn a_hub_runs_on_minio() {
    let bucket = Bucket::on_minio();
    assert!(doctor(&bucket, |command| command).succeeded().contains("lets If-Match create an absent object"));
    assert!(doctor(&bucket, |command| command.env("AWS_SECRET_ACCESS_KEY", "no")).failed().contains("keys are wrong"));
    let said = doctor(&bucket, |command| command.env("CAIRN_STORE", "s3://nothing")).failed();
    assert!(said.contains("the bucket nothing does not exist"), "{said}");
    serves_a_host(&bucket, |command| command);
}

/// MinIO's own closing is in a race with the next request. Here that request always comes first.
#[test]
fn a_connection_that_minio_closes_after_a_conflict_is_not_used_again() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let store = Bucket::at(&format!("http://{}", listener.local_addr().unwrap())).open();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(3) {
            std::thread::spawn(move || {
                BufReader::new(&stream).read_until(0, &mut Vec::new())?;
                stream.write_all(b"HTTP/1.1 412 -\r\nserver: MinIO\r\ncontent-length: 0\r\n\r\n")?;
                stream.read(&mut [0])
            });
        }
    });
    for _ in 0..3 {
        let outcome = block_on(store.create("taken", vec![0]));
        assert!(matches!(outcome, Err(StoreError::Conflict)), "{outcome:?}");
        // Time for the connection to return to the pool.
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A write that was under way could bring a deleted object back on MinIO, but can never pass a tombstone.
#[test]
fn what_must_stay_deleted_is_a_tombstone() {
    let TestHub { world, admin, .. } = TestHub::default();
    let deleted = Arc::new(Mutex::new(Vec::new()));
    let seen = deleted.clone();
    world.store.on_request(move |op, key| {
        seen.lock().unwrap().extend((op == Op::Delete).then(|| key.to_owned()));
        None
    });
    for (path, new, id) in [
        ("/hosts", json!({"name": "web"}), "id"),
        ("/tokens", json!({"name": "script", "scopes": ["*"]}), "id"),
        ("/service-accounts", json!({"name": "sensor", "scope": "sensor"}), "id"),
        ("/enrolment-tokens", json!({"name": "batch"}), "id"),
        ("/users", json!({"username": "u", "password": PASSWORD, "role": "operator"}), "username"),
        ("/customers", json!({"id": "acme", "name": "Acme"}), "id"),
    ] {
        let made = admin.post(path, new).expect(201);
        admin.delete(&format!("{path}/{}", made[id].as_str().unwrap())).expect(204);
    }
    world.advance(86_400);
    world.sweep();
    let deleted = deleted.lock().unwrap();
    assert!(!deleted.is_empty() && deleted.iter().all(|key| key.starts_with("pending/")), "{deleted:?}");
}

#[test]
fn a_hub_runs_on_s3_that_takes_one_write_a_second_to_a_key_as_r2_does() {
    let (written, refused) = (Mutex::new(HashMap::new()), Arc::new(AtomicUsize::new(0)));
    let count = refused.clone();
    let relay = Relay::start(Place::s3_endpoint(), move |request, pass_on| {
        if request.method != "PUT" {
            return pass_on(&request);
        }
        let mut written = written.lock().unwrap();
        if written.get(&object(&request)).is_some_and(|at: &Instant| at.elapsed() < Duration::from_secs(1)) {
            count.fetch_add(1, Ordering::SeqCst);
            return Answer::s3_error(429, "TooManyRequests");
        }
        let answer = pass_on(&request);
        written.extend((answer.status() == 200).then(|| (object(&request), Instant::now())));
        answer
    });
    serves_a_host(&Bucket::at(&relay.url), |command| command);
    assert_ne!(refused.load(Ordering::SeqCst), 0);
}

#[test]
fn a_hub_runs_on_s3_that_refuses_quoted_etags_as_some_ceph_does() {
    let relay = Relay::start(Place::s3_endpoint(), |request, pass_on| match request.header("if-match").contains('"') {
        true => Answer::s3_error(412, "PreconditionFailed"),
        false => pass_on(&request),
    });
    let bucket = Bucket::at(&relay.url);
    assert!(doctor(&bucket, |command| command).failed().contains("CAIRN_S3_UNQUOTED_ETAGS=true"));
    serves_a_host(&bucket, |command| command.env("CAIRN_S3_UNQUOTED_ETAGS", "true"));
}

/// moto checks no signature, so the relay can take headers away.
#[test]
fn a_store_that_drops_either_condition_or_knows_neither_is_refused_on_moto() {
    let moto = Bucket::on_moto().endpoint;
    let dropping = |header: &'static str| {
        Relay::start(&moto, move |mut request, pass_on| {
            request.headers.remove(header);
            pass_on(&request)
        })
    };
    let backblaze = Relay::start(&moto, |request, pass_on| match request.method.as_str() {
        "PUT" => Answer::s3_error(501, "NotImplemented"),
        _ => pass_on(&request),
    });
    for (relay, words) in [
        (dropping("if-none-match"), "it let a create-only write replace an object"),
        (dropping("if-match"), "it accepted a write at a stale version"),
        (backblaze, "501 NotImplemented"),
    ] {
        let (bucket, place) = (Bucket::at(&relay.url), Place::directory());
        let said = doctor(&bucket, |command| command).failed();
        assert!(said.contains("ignores or mishandles conditions") && said.contains(words), "{said}");
        let said = Process::run(bucket.give_to(&mut HubProcess::command(&place, 0))).failed();
        assert!(said.contains(words), "{said}");
        assert!(block_on(bucket.open().list("", None, 10)).unwrap().entries.is_empty());
    }
}
