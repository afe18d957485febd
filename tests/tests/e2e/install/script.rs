//! The script and the binaries that the hub hands out.

use std::{env::consts::ARCH, fs, os::unix::fs::PermissionsExt, process::Command};

use cairn_core::{control::updates::MAX_RANGE_BYTES, platform::hub::HubOptions};
use cairn_protocol::{digest::sha256, release::binary_name};
use cairn_tests::{Place, Process, TestHub, World, built_agent, command, names_in};
use serde_json::json;

use super::{PROGRAM, Site};

fn own_target() -> String {
    format!("{ARCH}-unknown-linux-gnu")
}

/// Replaces the folder `dist`, and publishes it.
fn publish(hub: &TestHub, binaries: &[(&str, &[u8])]) {
    let _ = fs::remove_dir_all(hub.path("dist"));
    for (target, binary) in binaries {
        fs::create_dir_all(hub.path(&format!("dist/{target}"))).unwrap();
        fs::write(hub.path(&format!("dist/{target}/{}", binary_name(target))), binary).unwrap();
    }
    fs::write(hub.path("dist/SHA256SUMS"), "").unwrap();
    hub.cairn("installers publish dist");
}

/// The line that people paste, with its temporary files in `tmp`.
fn pasted(site: &Site, url: &str) -> Command {
    let line = format!("curl -fsS '{url}/install.sh' | sh -s -- \"$@\"");
    let mut shell = site.staged("sh", &["-c", &line, "sh", "--init=systemd"]);
    fs::create_dir_all(site.hub.path("tmp")).unwrap();
    shell.env("TMPDIR", site.hub.path("tmp"));
    shell
}

#[test]
fn one_line_adds_a_host_and_can_be_run_twice() {
    let (site, agent) = (Site::new(), fs::read(built_agent()).unwrap());
    assert!(agent.len() > MAX_RANGE_BYTES as usize, "it must take more than one range");
    publish(&site.hub, &[(&own_target(), &agent)]);
    let token = site.hub.admin.add_host("box");
    for _ in 0..2 {
        let mut line = pasted(&site, &site.hub.world.url);
        line.env("CAIRN_TOKEN", &token).env("CAIRN_SHA256", sha256(&agent).to_uppercase());
        assert!(Process::run(&mut line).succeeded().contains(&sha256(&agent)));
    }
    assert!(fs::read(site.root.path(PROGRAM)).unwrap() == agent && names_in(&site.hub.path("tmp")).is_empty());
    site.expect_report_from("box");
}

#[test]
fn nothing_runs_unless_it_has_the_digest() {
    let site = Site::new();
    let line = || pasted(&site, &site.hub.world.url);
    assert!(Process::run(&mut line()).failed().contains("cairn installers publish"));

    publish(&site.hub, &[(&own_target(), b"#!/bin/sh\necho it ran 1\n")]);
    assert!(Process::run(&mut line()).succeeded().contains("it ran"));
    let said = Process::run(line().env("CAIRN_SHA256", sha256(b"another"))).failed();
    assert!(said.contains("is not CAIRN_SHA256") && !said.contains("it ran"), "{said}");

    let (store, part) = (site.hub.world.place.open(), site.hub.world.keys("assets/").remove(0));
    cairn_tests::block_on(async {
        store.delete(&part).await.unwrap();
        store.create(&part, b"#!/bin/sh\necho it ran 2\n".into()).await.unwrap();
    });
    let said = Process::run(&mut line()).failed();
    assert!(said.contains("Nothing was run") && !said.contains("it ran"), "{said}");
    assert!(names_in(&site.hub.path("tmp")).is_empty());
}

#[test]
fn a_secret_reaches_the_agent_unchanged_and_as_no_argument() {
    let site = Site::new();
    publish(&site.hub, &[(&own_target(), b"#!/bin/sh\nprintf '<%s>' \"$CAIRN_ENROL_SECRET\" \"$@\"\n")]);
    let secret = "it's \"$(six)\" `words` \\\nlong";
    let said = Process::run(pasted(&site, &site.hub.world.url).env("CAIRN_ENROL_SECRET", secret)).succeeded();
    let (url, top) = (&site.hub.world.url, site.root.folder().display());
    assert!(
        said.ends_with(&format!("<{secret}><install><--hub-url><{url}><--init=systemd><--destdir><{top}>")),
        "{said}"
    );
}

#[test]
fn each_machine_gets_its_own_binary() {
    let site = Site::new();
    let targets = ["aarch64-apple-darwin", "aarch64-unknown-linux-musl", "armv7-unknown-linux-musleabihf"];
    let programs = targets.map(|target| format!("#!/bin/sh\necho I am {target}\n"));
    publish(&site.hub, &[0, 1, 2].map(|at| (targets[at], programs[at].as_bytes())));
    site.root.write("bin/uname", "#!/bin/sh\nif [ \"$1\" = -s ]; then echo \"$SYSTEM\"; else echo \"$MACHINE\"; fi\n");
    site.root.write("bin/getconf", "#!/bin/sh\necho \"$BITS\"\n");
    for tool in ["bin/uname", "bin/getconf"] {
        fs::set_permissions(site.root.path(tool), fs::Permissions::from_mode(0o755)).unwrap();
    }
    for (system, machine, bits, outcome) in [
        ("Darwin", "arm64", "64", "I am aarch64-apple"),
        ("Linux", "aarch64", "64", "I am aarch64-unknown"),
        ("Linux", "aarch64", "32", "I am armv7"),
        ("Linux", "armv7l", "32", "I am armv7"),
        ("Linux", "armv6l", "32", "no agent for arm-unknown"),
        ("FreeBSD", "amd64", "64", "no service for FreeBSD"),
    ] {
        let mut line = pasted(&site, &site.hub.world.url);
        line.env("PATH", format!("{}:/usr/bin:/bin", site.root.path("bin").display()));
        let ran = Process::run(line.envs([("SYSTEM", system), ("MACHINE", machine), ("BITS", bits)]));
        assert!(format!("{}{}", ran.stdout, ran.stderr).contains(outcome), "{machine}: {ran:?}");
        assert_eq!(ran.code == Some(0), outcome.starts_with("I am"));
    }
}

#[test]
fn the_hub_cannot_choose_plain_http_or_be_made_to_quote_a_command() {
    // It offers no binary, so nothing is ever asked of that address.
    let world = World::on(
        Place::directory(),
        HubOptions { public_url: "http://hub.test/mon".parse().ok(), ..HubOptions::default() },
    );
    let site = Site::new();
    assert!(Process::run(&mut pasted(&site, &world.url)).failed().contains("http://hub.test/mon would get the token"));
    assert!(
        Process::run(pasted(&site, &world.url).env("CAIRN_INSECURE_HTTP", "true")).failed().contains("has no agent")
    );
    site.hub.world.guest.with_header("host", "a'$(b)").send("GET", "/install.sh", b"").refused(400, "invalid_request");
}

#[test]
fn only_what_is_on_offer_is_public_and_it_outlives_its_release() {
    let hub = TestHub::for_agents();
    let download = |bytes: &[u8]| hub.world.guest.send("GET", &format!("/install/{}?offset=1", sha256(bytes)), b"");
    hub.release("1.0.0", b"one", "ann");
    download(b"one").refused(404, "not_found");

    publish(&hub, &[("a-b", b"one"), ("c-d", b"two")]);
    hub.admin.delete(&format!("/assets/{}", sha256(b"two"))).refused(409, "asset_in_use");
    hub.cairn("releases delete 1.0.0 --yes");
    assert_eq!([download(b"one").text, download(b"two").text], ["ne", "wo"]);

    let absent = json!({"items": [{"target": "a-b", "sha256": sha256(b"absent")}]});
    hub.admin.put("/installers", absent).refused(409, "asset_missing");
    hub.admin.put("/installers", json!({"items": [{"target": "a-'b", "sha256": sha256(b"one")}]})).expect(400);
    assert!(hub.terminal().run("installers publish dist/a-b").failed().contains("holds no TARGET"));
    assert_eq!(hub.admin.column("/installers", "target"), ["a-b", "c-d"]);

    hub.release("2.0.0", b"two", "ann");
    hub.cairn("installers clear --yes");
    download(b"two").refused(404, "not_found");
    assert_eq!(hub.admin.column("/assets", "sha256"), [sha256(b"two")]);
    assert_eq!(hub.world.keys("assets/").len(), 1);
}

/// `tests/dist/windows` runs it.
#[test]
fn windows_gets_a_script_with_the_same_values() {
    let hub = TestHub::for_agents();
    publish(&hub, &[("x86_64-pc-windows-gnu", b"MZ")]);
    let script = Process::run(command("curl").arg("-fsS").arg(format!("{}/install.ps1", hub.world.url))).succeeded();
    let (url, digest) = (&hub.world.url, sha256(b"MZ"));
    for line in [format!("$hub = '{url}'"), format!("$binaries = 'x86_64-pc-windows-gnu {digest} 2'")] {
        assert!(script.contains(&line), "{line} is not in {script}");
    }
    assert!(script.contains("$insecure = 'false'") && script.is_ascii());
}
