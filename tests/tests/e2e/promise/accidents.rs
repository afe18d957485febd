//! Data that goes missing is never made again empty.

use std::{
    fs,
    io::{self, Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    path::Path,
    thread,
};

use cairn_fakes::promise::site::{Place, Words};
use cairn_tests::{DOCKER_HOST, Process, text_or_empty};
use serde_json::json;

use super::host::{Host, Network};

#[test]
fn a_guest_in_docker_that_has_vanished_is_held_whichever_state_file_is_lost_until_someone_says_otherwise() {
    let mut host = Host::new(Network::None);
    let ([a, b], specs) =
        (["a", "b"].map(|it| host.name(it)), [host.spec("a", "app:1", &["v"]), host.spec("b", "vol:1", &[])]);
    let both = [&specs[0], &specs[1]];
    host.settle(&both);
    host.lose_guests(true);
    let files: Vec<_> = fs::read_dir(host.state_file("")).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(files.len() > 10);
    for file in files.iter().filter(|file| file.is_file() && !file.ends_with("token") && !file.ends_with("journal")) {
        fs::remove_file(file).unwrap();
        let standing = host.settle(&both);
        assert!(standing.starts_with("held: it has lost the volume v"), "{file:?}: {standing}");
        assert!(host.standing(&b).starts_with("held: it has lost the volume at /u") && host.volumes().is_empty());
    }
    assert!(host.run(&["plan"]).succeeded().contains("held"));

    host.run(&["reset", &a]).succeeded();
    assert_eq!(host.settle(&both), "converged: ");
    assert!(host.run(&["reset", &a]).failed().contains("has lost no data"));
    host.sign("guest.reset");
    host.settle(&both);
    assert_eq!(host.standing(&b), "converged: ");
}

#[test]
fn a_volume_in_docker_that_goes_just_as_its_container_is_made_again_is_not_made_empty() {
    for (image, volumes) in [("vol:1", &[][..]), ("app:1", &["v"])] {
        let mut host = Host::new(Network::None);
        let (a, spec) = (host.name("a"), host.spec("a", image, volumes));
        host.settle(&[&spec]);
        host.lose_container(&a);
        let volume = host.places(&a).into_values().next().unwrap()["Name"].take();
        let (engine, socket) = (host.engine.clone(), host.path("engine.sock"));
        relay(&socket, move || engine.delete(&format!("/volumes/{}", text_or_empty(&volume))).unwrap());
        Process::run(host.command(&["run", "--once"]).env("DOCKER_HOST", format!("unix://{}", socket.display())))
            .succeeded();
        assert!(host.standing(&a).starts_with("held") && host.volumes().is_empty(), "{}", host.standing(&a));
        assert!(host.container(&a).is_null());
    }
}

/// Passes everything on to the engine, and calls `before_create` as a container is asked for.
fn relay(socket: &Path, before_create: impl Fn() + Clone + Send + 'static) {
    let listener = UnixListener::bind(socket).unwrap();
    thread::spawn(move || {
        for mut agent in listener.incoming().flatten() {
            let mut engine = UnixStream::connect(DOCKER_HOST.trim_start_matches("unix://")).unwrap();
            let (mut from, mut to, before_create) =
                (engine.try_clone().unwrap(), agent.try_clone().unwrap(), before_create.clone());
            thread::spawn(move || io::copy(&mut from, &mut to));
            thread::spawn(move || {
                let mut bytes = [0; 8192];
                while let Ok(length @ 1..) = agent.read(&mut bytes) {
                    String::from_utf8_lossy(&bytes[..length]).contains("/containers/create").then(&before_create);
                    engine.write_all(&bytes[..length]).unwrap();
                }
            });
        }
    });
}

#[test]
fn a_guest_in_docker_that_vanished_under_an_agent_of_format_1_is_held() {
    let host = Host::new(Network::None);
    let entry = json!({
        "image": host.image_named("app:1"), "fingerprint": "", "nano_cpus": 0, "memory_bytes": 0, "ports": [],
        "mounts": {"/v": format!("cairn-{}.v", host.name("a"))},
    });
    fs::write(host.state_file("docker-guests.json"), json!({"1f": entry}).to_string()).unwrap();
    for _ in 0..2 {
        assert!(host.settle(&[&host.spec("a", "app:1", &["v"])]).starts_with("held") && host.volumes().is_empty());
    }
}

#[test]
fn a_guest_in_docker_whose_only_volume_is_its_images_gets_that_one_back_and_is_held_for_any_that_it_lacks() {
    let mut host = Host::new(Network::None);
    let (a, mut spec) = (host.name("a"), host.spec("a", "vol:1", &[]));
    host.settle(&[&spec]);
    host.leave(&a, &Place::Unnamed, 1);
    host.lose_container(&a);
    fs::remove_file(host.state_file("docker-guests.json")).unwrap();
    assert_eq!((host.settle(&[&spec]), host.live(&a).words()), ("converged: ".into(), Words::from([1])));

    spec = host.spec("a", "vol:1", &["v"]);
    host.settle(&[&spec]);
    host.sign("guest.rebuild");
    assert_eq!(host.settle(&[&spec]), "converged: ");
    host.lose_container(&a);
    host.engine.delete(&format!("/volumes/cairn-{a}.v")).unwrap();
    assert!(host.settle(&[&spec]).starts_with("held: it has lost the volume v") && host.container(&a).is_null());
}
