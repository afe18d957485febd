//! The two commands, as an operator runs them.

use std::{fs, path::Path, process::Command};

use cairn_tests::{
    Answer, Bucket, Finished, HubProcess, Place, Process, Relay, SECRET, World, command, eventually, leaks, now,
    samples::stored,
};
use serde_json::json;

use super::{DB_PASSWORD, furnished, objects, publish, report};

fn export(from: &Place, to: &Path, flags: &[&str]) -> Finished {
    Process::run(from.command("cairn").arg("export").arg(to).args(flags))
}

fn there_and_back(bucket: &Bucket) {
    let (fleet, back) = (furnished(), Place::directory());
    let in_bucket = |args: &[&str]| Process::run(bucket.give_to(back.command("cairn").args(args)));
    let whole = objects(&fleet.store());
    let run = in_bucket(&["import", fleet.world.place.path().to_str().unwrap()]);
    assert!(run.stderr.contains(&format!("Copying: 1 of {} objects", whole.len())), "{run:?}");
    let said = run.succeeded();
    assert!(said.contains("hosts: 1, stored secrets: 2, assets: 1") && said.contains("exact"), "{said}");
    in_bucket(&["export", back.path().to_str().unwrap()]).succeeded();
    let mut returned = objects(&back.open());
    assert_eq!(returned.len(), whole.len() + 1);
    returned.retain(|_, bytes| !String::from_utf8_lossy(bytes).contains("store.import"));
    assert_eq!(returned, whole);
    assert_eq!(stored(&leaks::dump(&*back.open()), "web").len(), 2);

    let hub = HubProcess::spawn(bucket.give_to(HubProcess::command(&back, 0).args(["--sweep-every", "0"])));
    let desired = fleet.agent_of("web").at(&hub.url).get("/desired").expect(200);
    assert_eq!(desired["state"]["guests"][0]["secrets"]["PASSWORD"], DB_PASSWORD);
    assert_eq!(hub.admin().items("/audit?action=store.import")[0]["detail"]["objects"], whole.len());
}

#[test]
fn a_hub_moves_to_a_bucket_and_back_on_s3() {
    there_and_back(&Bucket::on_seaweed());
}

#[test]
fn a_hub_moves_to_a_bucket_and_back_on_minio() {
    there_and_back(&Bucket::on_minio());
}

#[test]
fn a_killed_import_keeps_hubs_off_and_is_finished_by_the_same_command_on_s3() {
    let (fleet, place, mut bucket) = (furnished(), Place::directory(), Bucket::on_seaweed());
    let import = |bucket: &Bucket| {
        Process::start(bucket.give_to(place.command("cairn").arg("import").arg(fleet.world.place.path())))
    };
    let relay = Relay::start(&bucket.endpoint, |request, pass_on| match request.path.contains("/users/") {
        true => Answer::s3_error(503, "SlowDown"),
        false => pass_on(&request),
    });
    let direct = std::mem::replace(&mut bucket.endpoint, relay.url.clone());
    let stuck = import(&bucket);
    bucket.endpoint = direct;
    let total = objects(&fleet.store()).len();
    eventually("all but one object", || (objects(&bucket.open()).len() == total - 1).then_some(()));
    drop(stuck);

    // A hub that started now would make a new admin.
    assert!(Process::run(bucket.give_to(&mut HubProcess::command(&place, 0))).failed().contains("unfinished copy"));
    let said = import(&bucket).wait().succeeded();
    assert!(said.contains(&format!("{total} (1 written")), "{said}");
}

#[test]
fn a_destination_that_is_in_use_is_refused_and_left_as_it_was() {
    let (fleet, other, home) = (furnished(), furnished(), Place::directory());
    let (source, before) = (&fleet.world.place, objects(&other.store()));
    let refused = |to: &Path, flags: &[&str], words: &str| {
        let said = export(source, to, flags).failed();
        assert!(said.contains(words), "{said}");
    };
    refused(&other.world.place.path(), &["--overwrite"], "another hub, with hosts");
    assert_eq!(objects(&other.store()), before);

    fs::write(home.scratch.path().join("My Notes.txt"), "mine").unwrap();
    refused(home.scratch.path(), &["--overwrite"], "My Notes.txt");
    assert_eq!(fs::read_dir(home.scratch.path()).unwrap().count(), 1);

    std::os::unix::fs::symlink(source.path(), home.scratch.path().join("link")).unwrap();
    for inside in [source.path(), source.path().join("backup"), home.scratch.path().join("link/new/backup")] {
        refused(&inside, &["--overwrite"], "one lies inside the other");
    }

    export(source, &home.path(), &[]).succeeded();
    refused(&home.path(), &[], "holds this hub already");
    Process::run(home.command("cairn").arg("sweep")).succeeded();
    refused(&home.path(), &["--overwrite"], "stop every hub");
}

#[test]
fn a_prefix_that_holds_something_else_is_refused_on_s3() {
    let (fleet, bucket) = (furnished(), Bucket::on_seaweed());
    cairn_tests::block_on(bucket.open().create("photos/cat.json", vec![1])).unwrap();
    let mut import = fleet.world.place.command("cairn");
    import.args(["import", "--overwrite"]).arg(fleet.world.place.path());
    assert!(Process::run(bucket.give_to(&mut import)).failed().contains("it has photos/cat.json"));
    assert_eq!(objects(&bucket.open()).len(), 1);
}

#[test]
fn overwriting_replaces_a_new_hub_or_an_earlier_copy_and_deletes_only_a_hubs_objects() {
    let (fleet, new) = (furnished(), World::default());
    new.admin().post("/customers", json!({"id": "trial", "name": "Trial"})).expect(201);
    let (source, to) = (&fleet.world.place, new.place.path());
    assert!(export(source, &to, &[]).failed().contains("which has no hosts"));
    export(source, &to, &["--overwrite"]).succeeded();
    assert_eq!(objects(&new.place.open()), objects(&fleet.store()));

    let kept = ["notes.txt", "old/format.json", "old/keyring.json"].map(|name| to.join(name));
    fs::create_dir(to.join("old")).unwrap();
    kept.iter().for_each(|file| fs::write(file, "{}").unwrap());
    // The source's own sweep is in the copy, and is no sign of a hub there.
    fleet.world.set_time(now());
    report(&fleet, 3);
    fleet.world.sweep();
    for _ in 0..2 {
        export(source, &to, &["--overwrite"]).succeeded();
    }
    kept.iter().for_each(|file| fs::remove_file(file).unwrap());
    assert_eq!(objects(&new.place.open()), objects(&fleet.store()));
}

#[test]
fn nothing_is_copied_without_the_secret_or_from_what_is_no_hub() {
    let (fleet, to) = (furnished(), Place::directory());
    let refused = |change: &dyn Fn(&mut Command) -> &mut Command, words: &str| {
        let said = Process::run(change(fleet.world.place.command("cairn").arg("export").arg(to.path()))).failed();
        assert!(said.contains(words), "{said}");
        assert!(!to.path().join("format.json").exists());
    };
    refused(&|run| run.env("CAIRN_SECRET", "x".repeat(32)), "CAIRN_SECRET is not the secret");
    refused(&|run| run.env_remove("CAIRN_SECRET"), "set CAIRN_SECRET");
    refused(&|run| run.env("CAIRN_STORE", fleet.world.place.path().join("hosts")), "holds no hub");
    refused(&|run| run.env("CAIRN_STORE", to.scratch.path().join("typo")), "does not exist");
    fs::write(fleet.world.place.path().join("format.json"), r#"{"format": 7}"#).unwrap();
    refused(&|run| run, "format 7");
}

#[test]
fn a_restore_writes_nothing_to_the_backup_and_finds_the_secret_that_the_lost_hub_left() {
    let (fleet, backup, lost) = (furnished(), Place::directory(), Place::directory());
    export(&fleet.world.place, &backup.path(), &[]).succeeded();
    fs::remove_dir_all(backup.path().join(".work")).unwrap();
    fs::write(lost.path().with_extension("secret"), SECRET).unwrap();
    let mut import = command("cairn");
    import.env("HOME", lost.scratch.path()).arg("import").arg(backup.path()).arg("--store").arg(lost.path());
    Process::run(&mut import).succeeded();
    assert!(!backup.path().join(".work").exists());
    assert_eq!(objects(&lost.open())["keyring.json"], objects(&fleet.store())["keyring.json"]);
}

#[test]
fn damage_is_named_and_fails_the_command_but_the_rest_is_saved() {
    let (fleet, to) = (furnished(), Place::directory());
    publish(&fleet, 2);
    let (world, root) = (&fleet.world, fleet.world.place.path());
    let [chunk, part] = ["history/", "assets/"].map(|prefix| world.keys(prefix).remove(0));
    let [missing, sound] = world.keys("desired/").try_into().unwrap();
    fs::write(root.join(&chunk), &fs::read(root.join(&chunk)).unwrap()[..20]).unwrap();
    fs::write(root.join(&part), b"\x01\xff an asset").unwrap();
    fs::remove_file(root.join(&missing)).unwrap();
    let channels = root.join("notify/channels.json");
    let text = fs::read_to_string(&channels).unwrap();
    fs::write(&channels, text.replace(r#""sealed":""#, r#""sealed":"0"#)).unwrap();

    let said = export(&world.place, &to.path(), &[]).failed();
    for words in
        [&chunk, &format!("{missing}: it is missing"), "do not have its digest", "cannot be decrypted", "in 4 of"]
    {
        assert!(said.contains(words), "{words}: {said}");
    }
    assert!(!said.contains(&sound) && said.contains("stored secrets: 1, assets: 0"), "{said}");
    assert_eq!(objects(&to.open()), objects(&fleet.store()));
    assert!(Process::run(to.command("cairn").arg("doctor")).failed().contains(".json.gz is damaged"));
    Process::run(to.command("cairn").args(["doctor", "--quick"])).succeeded();
}
