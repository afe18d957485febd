//! `cairn doctor`, and what a first start refuses.

use std::{collections::HashMap, process::Command, sync::Mutex};

use cairn_tests::{HubProcess, Mock, MockReply, Place, Process, World, block_on, free_port, samples};

fn doctor(place: &Place, change: impl FnOnce(&mut Command) -> &mut Command) -> cairn_tests::Finished {
    Process::run(change(place.command("cairn").arg("doctor")))
}

/// Points a command at a loopback S3 endpoint.
fn at<'a>(command: &'a mut Command, endpoint: &str) -> &'a mut Command {
    let keys = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "key")];
    command.env("CAIRN_STORE", "s3://fleet/a").env("AWS_ENDPOINT_URL", endpoint).envs(keys)
}

/// Answers 200 to every write and overwrites, as Garage does.
fn store_that_ignores_conditions() -> Mock {
    let objects = Mutex::new(HashMap::new());
    Mock::start(move |request| {
        let (mut objects, key) = (objects.lock().unwrap(), request.path.split('?').next()?.to_owned());
        let reply = match request.method.as_str() {
            "GET" if request.path.contains("list-type=2") => {
                MockReply::new(200, "<ListBucketResult></ListBucketResult>")
            }
            "GET" => match objects.get(&key) {
                Some(body) => MockReply::new(200, body),
                None => MockReply::new(404, "<Error><Code>NoSuchKey</Code></Error>"),
            },
            "PUT" => {
                objects.insert(key, String::from_utf8_lossy(&request.body).into_owned());
                MockReply::new(200, "")
            }
            _ => MockReply::new(204, ""),
        };
        Some(reply.with_header("etag", "\"1\""))
    })
}

#[test]
fn a_good_bucket_passes_and_each_fault_is_named_on_s3() {
    let place = Place::s3();
    assert!(doctor(&place, |command| command).succeeded().contains("honours conditional writes"));
    let faults = [
        ("AWS_SECRET_ACCESS_KEY", "not-the-key", "keys are wrong"),
        ("AWS_ACCESS_KEY_ID", "nobody", "keys are wrong"),
        ("CAIRN_STORE", "s3://no-such-bucket/a", "the bucket no-such-bucket does not exist"),
        ("AWS_ENDPOINT_URL", &format!("http://127.0.0.1:{}", free_port()), "unreachable: Connection refused"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:9000", "no scheme"),
        ("AWS_ACCESS_KEY_ID", "", "set AWS_ACCESS_KEY_ID"),
    ];
    for (variable, value, words) in faults {
        let said = doctor(&place, |command| command.env(variable, value)).failed();
        assert!(said.contains(words), "{variable}={value}: {said}");
    }
}

#[test]
fn a_profile_is_read_only_when_the_operator_opts_in_on_s3() {
    let place = Place::s3();
    let profile = place.scratch.path().join("credentials");
    std::fs::write(&profile, "[default]\naws_access_key_id=cairn-local\naws_secret_access_key=cairn-local-secret\n")
        .unwrap();
    let with_chain = |opted_in: &str| {
        doctor(&place, |command| {
            let command = command.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY");
            command.env("AWS_SHARED_CREDENTIALS_FILE", &profile).env("CAIRN_AWS_CREDENTIAL_CHAIN", opted_in)
        })
    };
    assert!(with_chain("false").failed().contains("CAIRN_AWS_CREDENTIAL_CHAIN"));
    with_chain("true").succeeded();
}

#[test]
fn a_store_that_ignores_conditions_is_named_and_refused() {
    let (place, store) = (Place::directory(), store_that_ignores_conditions());
    assert!(doctor(&place, |command| at(command, &store.url)).failed().contains("ignores or mishandles conditions"));
    let said = Process::run(at(&mut HubProcess::command(&place, 0), &store.url)).failed();
    assert!(said.contains("does not honour conditional writes"), "{said}");
    assert!(store.requests().iter().all(|request| request.method != "PUT" || request.path.contains("/probe/")));
}

#[test]
fn a_web_server_is_not_taken_for_an_empty_bucket() {
    let (place, server) = (Place::directory(), Mock::start(|_| Some(MockReply::new(404, "<html>Not found</html>"))));
    assert!(doctor(&place, |command| at(command, &server.url)).failed().contains("not an S3 answer"));
}

#[test]
fn a_missing_directory_is_named_and_not_made() {
    let place = Place::directory();
    assert!(doctor(&place, |command| command).failed().contains("does not exist"));
    assert!(!place.path().exists());
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let place = Place::directory();
    block_on(place.open().create("format.json", br#"{"format": 7, "more": true}"#.to_vec())).unwrap();
    assert!(doctor(&place, |command| command).failed().contains("format 7"));
    assert!(Process::run(&mut HubProcess::command(&place, 0)).failed().contains("format 7"));
}

fn damage_is_named_and_costs_only_its_own_host(place: Place) {
    let world = World::on(place, Default::default());
    let admin = world.admin();
    let agents = ["cut", "flipped", "emptied", "well"].map(|name| world.guest.with_token(&admin.add_host(name)));
    let report = |seq| {
        let body = samples::batch("run", world.now(), [(seq, world.now())]);
        agents.each_ref().map(|agent| agent.post("/host-report", body.clone()).status)
    };
    assert_eq!(report(1), [200; 4]);
    assert!(doctor(&world.place, |command| command).succeeded().contains("every record can be read"));

    let damage = |key: &'static str, harm: fn(&mut Vec<u8>)| {
        let mut bytes = world.place.read(key);
        harm(&mut bytes);
        world.place.overwrite(key, bytes);
        key
    };
    let keys = [
        damage("heads/default~cut.json.gz", |bytes| bytes.truncate(40)),
        damage("heads/default~flipped.json.gz", |bytes| bytes[40] ^= 1),
        damage("hosts/default~emptied.json", Vec::clear),
    ];
    let finished = doctor(&world.place, |command| command);
    let said = finished.failed();
    assert_eq!(said.matches("FAIL").count(), 3, "{said}");
    for key in keys {
        assert!(said.contains(&format!("{key} is damaged: ")), "{said}");
    }
    assert!(!doctor(&world.place, |command| command.arg("--quick")).succeeded().contains("record"));

    world.advance(60);
    assert_eq!(report(2), [200, 200, 503, 200]);
    world.sweep();
    assert_eq!(admin.get("/hosts/well").expect(200)["status"], "up");
    let said = doctor(&world.place, |command| command).failed();
    assert_eq!([said.matches("FAIL").count(), said.matches("The hub set it aside").count()], [1, 2], "{said}");
}

#[test]
fn damage_is_named_and_costs_only_its_own_host_in_a_directory() {
    damage_is_named_and_costs_only_its_own_host(Place::directory());
}

#[test]
fn damage_is_named_and_costs_only_its_own_host_on_s3() {
    damage_is_named_and_costs_only_its_own_host(Place::s3());
}
