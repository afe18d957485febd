//! Each change that needs no signature, and undoing it.

use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt, chown, symlink},
        process::CommandExt,
    },
    path::PathBuf,
};

use cairn_fakes::promise::site::{Place, Words};
use cairn_tests::{Process, built_agent, command, docker_says, eventually, text_or_empty};
use serde_json::{Value, json};

use super::host::{Host, Network};

fn v() -> Place {
    Place::Volume("v".into())
}

fn words(host: &mut Host, guest: &str) -> Vec<u32> {
    host.live(guest).words().into_iter().collect()
}

fn folder(host: &mut Host, guest: &str) -> PathBuf {
    text_or_empty(&host.places(guest)[&v()]["Mountpoint"]).into()
}

fn tag(host: &Host, guest: &str) -> String {
    let variables = host.container(guest)["Config"]["Env"].take();
    variables.as_array().unwrap().iter().find_map(|it| text_or_empty(it).strip_prefix("TAG=")).unwrap().into()
}

#[test]
fn a_tag_that_wipes_a_guest_in_docker_is_undone_with_no_hub_and_held_until_the_spec_changes() {
    let mut host = Host::new(Network::None);
    let (a, mut spec) = (host.name("a"), host.spec("a", "vol:1", &["v"]));
    assert_eq!(host.settle(&[&spec]), "converged: ");
    assert!(host.run(&["undo", &a]).failed().contains("has no undo point"));
    [(v(), 1), (Place::Unnamed, 2)].iter().for_each(|(place, word)| host.leave(&a, place, *word));

    spec["image"] = host.image_named("vol:wipe").into();
    assert_eq!((host.settle(&[&spec]), words(&mut host, &a)), ("converged: ".into(), vec![]));
    host.leave(&a, &v(), 3);
    let listed = host.run(&["undo", "--list"]).succeeded();
    assert!(listed.lines().count() == 2 && listed.contains("vol:1; move to"), "{listed}");

    fs::remove_file(host.state_file("pinned-host.json")).unwrap();
    let said = Process::run(host.command(&["undo", &a]).env("CAIRN_HUB_URL", "http://127.0.0.1:1")).succeeded();
    assert!(said.contains(&format!("undo {a} --to 2")), "{said}");
    assert_eq!(words(&mut host, &a), [1, 2]);
    let container = host.container(&a);
    assert_eq!([&container["Config"]["Image"], &container["State"]["Status"]], [&host.image_named("vol:1"), "running"]);
    assert!(host.settle(&[&spec]).starts_with("undone: ") && words(&mut host, &a) == [1, 2]);
    assert!(host.run(&["plan"]).succeeded().contains("until its spec changes"));
    assert_eq!(host.hub.account()["converged_generation"], 2, "and not the third, which is held");
    assert!(host.run(&["undo", &a]).failed().contains("undone already"));

    // What was set aside can be had too, and a running agent carries that out.
    let running = Process::start(&mut host.command(&["run"]));
    eventually("the agent runs", || running.stderr().contains("reports to").then_some(()));
    host.run(&["undo", &a, "--to", "2"]).succeeded();
    assert_eq!((words(&mut host, &a), tag(&host, &a)), (vec![3], "wipe".into()));
    host.run(&["undo", &a]).succeeded();
    running.terminate().succeeded();

    spec["image"] = host.image_named("vol:2").into();
    assert_eq!(
        (host.settle(&[&spec]), words(&mut host, &a), tag(&host, &a)),
        ("converged: ".into(), vec![1, 2], "2".into())
    );
    for (days, left) in [(13, 5), (15, 0)] {
        host.days = days;
        host.settle(&[&spec]);
        assert_eq!(host.hub.account()["undo_points"].as_array().map_or(0, Vec::len), left);
    }
    assert_eq!(host.volumes().len(), 2);
    assert!(!host.get("/images/json").to_string().contains(&format!("\\\"{a}\\\"")), "an image of a point is left");
}

#[test]
fn the_files_of_a_guest_in_docker_with_no_volume_come_back_however_its_container_was_replaced() {
    let mut host = Host::new(Network::None);
    let (a, mut first) = (host.name("a"), host.spec("a", "app:1", &[]));
    first["memory_mib"] = 32.into();
    host.settle(&[&first]);
    let changes =
        [("env", json!({"A": "b"})), ("memory_mib", Value::Null), ("volumes", json!([{"name": "f", "mount": "/f"}]))];
    for ((field, value), word) in changes.into_iter().zip(1..) {
        host.leave(&a, &Place::Files, word);
        let mut changed = first.clone();
        changed[field] = value;
        assert_eq!((host.settle(&[&changed]), words(&mut host, &a)), ("converged: ".into(), vec![]), "{field}");
        host.run(&["undo", &a]).succeeded();
        assert_eq!(
            (host.settle(&[&first]), words(&mut host, &a)),
            ("converged: ".into(), (1..=word).collect()),
            "{field}"
        );
    }
}

#[test]
fn a_tag_that_wipes_a_guest_in_docker_and_ends_is_rolled_back_and_not_tried_without_end() {
    let mut host = Host::new(Network::None);
    let a = host.name("a");
    host.settle(&[&host.spec("a", "app:1", &["v"])]);
    host.leave(&a, &v(), 1);
    host.leave(&a, &Place::Files, 2);
    for attempt in 0..5 {
        let standing = host.settle(&[&host.spec("a", "app:crash", &["v"])]);
        let cause = if attempt < 3 { "put back from undo point" } else { "tried once a day" };
        assert!(standing.starts_with("failed") && standing.contains(cause), "{standing}");
        assert_eq!((words(&mut host, &a), host.live(&a).is_running), (vec![1, 2], true));
    }
    assert_eq!(host.hub.account()["undo_points"].as_array().unwrap().len(), 3);
}

#[test]
fn a_guest_in_docker_whose_change_was_undone_is_kept_running_as_it_was() {
    let mut host = Host::new(Network::None);
    let (a, hostile) = (host.name("a"), host.spec("a", "app:wipe", &["v"]));
    host.settle(&[&host.spec("a", "app:1", &["v"])]);
    host.leave(&a, &v(), 1);
    let top = folder(&mut host, &a);
    fs::create_dir(top.join("private")).unwrap();
    for (name, mode) in [("private", 0o700), ("", 0o2775)] {
        fs::set_permissions(top.join(name), PermissionsExt::from_mode(mode)).unwrap();
    }
    host.settle(&[&hostile]);
    host.run(&["undo", &a]).succeeded();
    assert_eq!(["private", ""].map(|name| fs::metadata(top.join(name)).unwrap().mode() & 0o7777), [0o700, 0o2775]);
    for accident in [&["stop"][..], &["rm", "--force"]] {
        docker_says(&[accident, &[&format!("cairn-{a}")]].concat());
        assert!(host.settle(&[&hostile]).starts_with("undone"), "{}", host.standing(&a));
        assert_eq!((words(&mut host, &a), tag(&host, &a), host.live(&a).is_running), (vec![1], "1".into(), true));
    }
}

#[test]
fn a_point_in_docker_that_was_pruned_in_part_gives_back_what_it_has_and_never_an_empty_volume() {
    let mut host = Host::new(Network::None);
    let a = host.name("a");
    host.settle(&[&host.spec("a", "app:1", &["v"])]);
    host.leave(&a, &v(), 1);
    ["app:2", "app:wipe"].iter().for_each(|image| drop(host.settle(&[&host.spec("a", image, &["v"])])));
    let copy = host.volumes().into_iter().find(|volume| text_or_empty(&volume["Name"]).ends_with(".2.0")).unwrap();
    docker_says(&["volume", "rm", text_or_empty(&copy["Name"])]);
    let said = host.run(&["undo", &a]).failed();
    assert!(said.contains("has lost its volume") && said.contains("Nothing was changed"), "{said}");

    let images = docker_says(&["images", "--format", "{{.Repository}}:{{.Tag}}"]);
    docker_says(&["rmi", images.lines().find(|name| name.contains(&format!(":{a}.1."))).unwrap()]);
    assert!(host.run(&["undo", &a, "--to", "1"]).succeeded().contains("the container's own files"));
    assert_eq!((words(&mut host, &a), tag(&host, &a)), (vec![1], "1".into()));
}

#[test]
fn an_agent_that_may_only_use_the_socket_keeps_a_guest_in_docker_whole_or_waits_for_a_signature() {
    let mut host = Host::new(Network::None);
    let (a, program) = (host.name("a"), host.path("cairn-agent"));
    fs::copy(built_agent(), &program).unwrap();
    Process::run(command("chown").args(["-R", "65534"]).arg(host.home.path())).succeeded();
    let group = fs::metadata("/var/run/docker.sock").unwrap().gid();
    let run =
        |host: &Host, args: &[&str]| Process::run(host.command_of(&program, args).uid(65534).gid(group)).succeeded();
    let settle = |host: &Host, image: &str| {
        host.hub.publish(json!({"guests": [host.spec("a", image, &["v"])]}));
        run(host, &["run", "--once"]);
        host.standing(&a)
    };
    settle(&host, "app:1");
    host.leave(&a, &v(), 1);
    host.leave(&a, &Place::Files, 2);
    let top = folder(&mut host, &a);
    symlink("/etc/passwd", top.join("link")).unwrap();
    for (path, mode) in [(top.join("word-1.txt"), 0o640), (top.clone(), 0o700)] {
        chown(&path, Some(70), Some(71))
            .and_then(|()| fs::set_permissions(&path, PermissionsExt::from_mode(mode)))
            .unwrap();
    }
    let look = || {
        ["word-1.txt", "", "link"]
            .map(|name| fs::symlink_metadata(top.join(name)).ok().map(|it| (it.uid(), it.gid(), it.mode())))
    };
    let before = look();
    assert_eq!((settle(&host, "app:wipe"), words(&mut host, &a)), ("converged: ".into(), vec![]));
    run(&host, &["undo", &a]);
    assert_eq!((words(&mut host, &a), look(), tag(&host, &a)), (vec![1, 2], before, "1".into()));

    // An archive would have every byte of it.
    fs::File::create(top.join("sparse")).unwrap().set_len(1 << 43).unwrap();
    let standing = settle(&host, "app:2");
    assert!(standing.starts_with("pending_signature") && standing.contains("half of the room"), "{standing}");
    assert!(run(&host, &["plan"]).contains("needs a signature") && host.live(&a).is_running);
    host.sign("guest.replace");
    run(&host, &["run", "--once"]);
    assert_eq!((host.standing(&a), tag(&host, &a)), ("converged: ".into(), "2".into()));
}

#[test]
fn guests_in_docker_reach_each_other_only_where_the_host_says_so_and_that_can_be_undone() {
    for network in [Network::Default, Network::Shared] {
        let is_shared = matches!(network, Network::Shared);
        let mut host = Host::new(network);
        let (a, b, database) = (host.name("a"), host.name("b"), host.spec("a", "app:1", &["v"]));
        host.settle(&[&database]);
        host.leave(&a, &v(), 1);
        host.settle(&[&database, &host.spec("b", "app:wipe", &[])]);
        let has_called = || !host.get(&format!("/containers/cairn-{b}/changes")).is_null();
        eventually("the neighbour has started", || has_called().then_some(()));
        if is_shared {
            eventually("the data is wiped", || words(&mut host, &a).is_empty().then_some(()));
            assert!(host.run(&["undo", &a]).succeeded().contains(&format!("{b} has changed since")));
            host.run(&["run", "--once"]).succeeded();
            assert!(host.standing(&b).starts_with("undone") && !host.live(&b).is_running);
        } else {
            host.run(&["run", "--once"]).succeeded();
            assert!(host.hub.account()["undo_points"].is_null());
        }
        assert_eq!(host.live(&a).words(), Words::from([1]));
    }
}

#[test]
fn a_guest_in_docker_follows_the_hosts_choice_of_network_as_it_runs() {
    let host = Host::new(Network::Shared);
    let (a, spec, own) = (host.name("a"), host.spec("a", "app:1", &["v"]), host.unique.as_str());
    host.configure("    network: default\n");
    host.settle(&[&spec]);
    for (setting, network) in
        [(String::new(), "cairn-isolated"), (format!("    network: {own}\n"), own), (String::new(), "cairn-isolated")]
    {
        let started = host.container(&a)["State"]["StartedAt"].take();
        host.configure(&setting);
        assert_eq!(host.settle(&[&spec]), "converged: ");
        assert_eq!(host.container(&a)["State"]["StartedAt"], started);
        docker_says(&["restart", &format!("cairn-{a}")]);
        let networks = host.container(&a)["NetworkSettings"]["Networks"].take();
        assert_eq!(Vec::from_iter(networks.as_object().unwrap().keys()), [network]);
        assert_eq!(networks[network]["Aliases"].to_string().contains(&a), network == own);
    }
}
