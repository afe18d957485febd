//! `scripts/rotate-token.sh` on this machine.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    process::Command,
};

use cairn_tests::{Client, Machine, Mock, Process, TestHub, World, free_port, mode, text};
use serde_json::json;

use super::{api_token, rotate_script, works};

struct Scene {
    world: World,
    admin: Client,
    own_token: String,
}

impl Scene {
    fn new() -> Self {
        let TestHub { world, admin, .. } = TestHub::at_real_time();
        Self { own_token: api_token(&admin, &["hosts:write", "monitoring:read"]), admin, world }
    }

    fn machine(&self, name: &str) -> (Machine, String) {
        let token = self.admin.add_host(name);
        (Machine::holding(&self.world.url, &token), token)
    }

    fn rotate(&self, id: &str, machine: &Machine) -> Command {
        rotate_script(&self.world.url, &self.own_token, &["--host", id, "--config", machine.config().to_str().unwrap()])
    }
}

#[track_caller]
fn assert_fails(script: &mut Command, cause: &str) {
    let output = Process::run(script).failed();
    assert!(output.contains(cause), "{output}");
}

#[test]
fn a_host_gets_a_new_token_in_a_file_like_the_old_one() {
    let scene = Scene::new();
    let (machine, old) = scene.machine("Web_1");
    let from_windows =
        |token: &str| Vec::from_iter(format!("\u{feff}{token}\r\n").encode_utf16().flat_map(u16::to_le_bytes));
    fs::write(machine.token_file(), from_windows(&old)).unwrap();
    fs::set_permissions(machine.token_file(), Permissions::from_mode(0o640)).unwrap();
    fs::write(machine.path("own"), from_windows(&scene.own_token)).unwrap();
    let mut script = scene.rotate("Web_1", &machine);
    script.env_remove("CAIRN_TOKEN").env("CAIRN_TOKEN_FILE", machine.path("own"));
    assert_eq!(Process::run(&mut script).succeeded(), "Web_1: rotated\n");
    assert!(works(&scene.admin, &machine.token()) && !works(&scene.admin, &old));
    assert_eq!((mode(&machine.token_file()), fs::read_dir(machine.path("state")).unwrap().count()), (0o640, 1));
}

#[test]
fn a_token_that_fails_the_check_is_never_installed_but_a_wrong_clock_is_only_noted() {
    let scene = Scene::new();
    let (machine, old) = scene.machine("a");
    machine.point_at(&format!("http://127.0.0.1:{}", free_port()));
    assert_fails(&mut scene.rotate("a", &machine), "FAIL  connection");
    assert!(machine.token() == old && works(&scene.admin, &old));
    assert_eq!(fs::read_dir(machine.path("state")).unwrap().count(), 1);

    machine.point_at(&scene.world.url);
    scene.world.advance(3600);
    let finished = Process::run(&mut scene.rotate("a", &machine));
    assert!(finished.code == Some(0) && finished.stderr.contains("FAIL  clock"), "{finished:?}");
    assert!(!works(&scene.admin, &old));
}

#[test]
fn another_hosts_file_is_left_alone_unless_forced() {
    let scene = Scene::new();
    let ((_, of_a), (machine, of_b)) = (scene.machine("a"), scene.machine("b"));
    assert_fails(&mut scene.rotate("a", &machine), "no token of this host, but one of b");
    assert_fails(scene.rotate("a", &machine).args(["--token-file", "absent"]), "cannot read ./absent");
    assert!(machine.token() == of_b && scene.admin.get("/hosts/a").expect(200)["rotation_pending"] == false);
    Process::run(scene.rotate("a", &machine).arg("--force")).succeeded();
    assert!(!works(&scene.admin, &of_a) && machine.token().starts_with("crn_h_a_"));
}

#[test]
fn the_old_token_outlives_a_restart_that_fails() {
    let scene = Scene::new();
    let (machine, old) = scene.machine("a");
    assert_fails(scene.rotate("a", &machine).args(["--restart", "exit 3"]), "--restart failed");
    assert!(machine.token() != old && works(&scene.admin, &old) && works(&scene.admin, &machine.token()));
    Process::run(
        scene.rotate("a", &machine).args(["--restart", "cp state/token 'as seen'"]).current_dir(machine.path("")),
    )
    .succeeded();
    assert!(
        fs::read_to_string(machine.path("as seen")).unwrap().trim() == machine.token() && !works(&scene.admin, &old)
    );
}

#[test]
fn a_rotation_that_is_overtaken_gives_way() {
    let scene = Scene::new();
    let (machine, _) = scene.machine("a");
    let (admin, file) = (scene.admin.clone(), machine.token_file());
    let overtaking = Mock::before(&scene.world.url, move |request, pass| {
        let reply = pass(request);
        let later = admin.post("/hosts/a/rotate", json!({"mode": "staged"})).expect(200);
        fs::write(&file, text(&later["token"])).unwrap();
        Some(reply)
    });
    assert_fails(scene.rotate("a", &machine).env("CAIRN_HUB_URL", &overtaking.url), "changed meanwhile");
    assert!(works(&scene.admin, &machine.token()));
}

#[test]
fn a_tag_is_followed_over_every_page_and_past_a_failure() {
    let scene = Scene::new();
    let folder = scene.world.place.scratch.path();
    scene.admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let hosts =
        [("acme", "a", "role=web"), ("default", "b", "role=web"), ("default", "c", "db"), ("default", "d", "role=web")];
    let [a, b, c, d] = hosts.map(|(customer, name, tag)| {
        let host = scene.admin.post("/hosts", json!({"name": name, "customer": customer, "tags": [tag]})).expect(201);
        fs::write(folder.join(format!("{customer}-{name}")), text(&host["token"])).unwrap();
        text(&host["token"])
    });
    fs::remove_file(folder.join("default-b")).unwrap();
    let one_a_page = Mock::before(&scene.world.url, |request, pass| {
        let mut request = request.clone();
        request.path = request.path.replace("/hosts?", "/hosts?limit=1&");
        Some(pass(&request))
    });
    let files = format!("{}/{{customer}}-{{name}}", folder.display());
    let rotate = |tag| {
        rotate_script(&one_a_page.url, &scene.own_token, &["--tag", tag, "--config=/dev/null", "--token-file", &files])
    };
    let finished = Process::run(&mut rotate("role=web"));
    assert_eq!((finished.code, finished.stdout.as_str()), (Some(1), "acme~a: rotated\nd: rotated\n"), "{finished:?}");
    assert!(finished.stderr.ends_with("not rotated: b\n"), "{finished:?}");
    assert_eq!([a, b, c, d].map(|old| works(&scene.admin, &old)), [false, true, true, false]);
    assert_fails(&mut rotate("role"), "no host has the tag role");
}

#[test]
fn a_tag_finds_each_customers_settings_and_no_host_takes_anothers_file() {
    let scene = Scene::new();
    let folder = scene.world.place.scratch.path();
    scene.admin.post("/customers", json!({"name": "Acme"})).expect(201);
    let add = |customer: &str, name: &str| {
        let host = json!({"name": name, "customer": customer, "tags": ["web"]});
        text(&scene.admin.post("/hosts", host).expect(201)["token"])
    };
    let olds = ["acme", "default"].map(|customer| {
        let (token, own) = (add(customer, "b"), folder.join(customer));
        fs::create_dir(&own).unwrap();
        fs::write(own.join("agent.yaml"), "token_file: token\n").unwrap();
        fs::write(own.join("token"), &token).unwrap();
        token
    });
    let config = format!("{}/{{customer}}/agent.yaml", folder.display());
    let rotate = || rotate_script(&scene.world.url, &scene.own_token, &["--tag", "web", "--config", &config]);
    assert_eq!(Process::run(&mut rotate()).succeeded(), "acme~b: rotated\nb: rotated\n");
    assert!(olds.iter().all(|old| !works(&scene.admin, old)));

    let of_a = add("acme", "a");
    assert_fails(rotate().arg("--force"), "not rotated: acme~a\n");
    let in_file = fs::read_to_string(folder.join("acme/token")).unwrap();
    assert!(works(&scene.admin, &of_a) && in_file.contains("acme~b") && works(&scene.admin, in_file.trim()));
}

#[test]
fn a_new_token_is_closed_to_other_users_and_goes_where_a_link_leads() {
    let scene = Scene::new();
    let (machine, _) = scene.machine("a");
    fs::rename(machine.token_file(), machine.path("real")).unwrap();
    std::os::unix::fs::symlink("../real", machine.token_file()).unwrap();
    for (before, after) in [(0o644, 0o640), (0o606, 0o600), (0o602, 0o600)] {
        let old = machine.token();
        fs::set_permissions(machine.path("real"), Permissions::from_mode(before)).unwrap();
        Process::run(&mut scene.rotate("a", &machine)).succeeded();
        assert!(machine.token_file().is_symlink() && !works(&scene.admin, &old));
        assert_eq!(mode(&machine.path("real")), after);
    }
}

#[test]
fn a_token_that_does_not_reach_the_disk_retires_nothing() {
    let scene = Scene::new();
    let (machine, old) = scene.machine("a");
    // Of the draft, and then of its directory.
    for (failing, cause) in [("*", "cannot write"), ("*/", "a power cut could undo")] {
        let sync = format!("#!/bin/sh\ncase $1 in {failing}) echo 'Input/output error' >&2; exit 1 ;; esac\n");
        fs::write(machine.path("sync"), sync).unwrap();
        fs::set_permissions(machine.path("sync"), Permissions::from_mode(0o755)).unwrap();
        let mut script = scene.rotate("a", &machine);
        let path = script.get_envs().find(|(name, _)| *name == "PATH").unwrap().1.unwrap().display().to_string();
        assert_fails(script.env("PATH", format!("{}:{path}", machine.path("").display())), cause);
        assert!(works(&scene.admin, &old));
    }
}

#[test]
fn a_service_account_is_renewed_even_after_it_has_expired() {
    let scene = Scene::new();
    let account =
        |name| scene.admin.post("/service-accounts", json!({"name": name, "scope": "sensor", "ttl_hours": 1}));
    let (ours, other) = (account("ours").expect(201), account("other").expect(201));
    let machine = Machine::holding(&scene.world.url, &text(&ours["token"]));
    let renewer = api_token(&scene.admin, &["accounts:renew"]);
    let renew = |own_token: &str, account: &serde_json::Value| {
        let mut script = rotate_script(&scene.world.url, own_token, &["--service-account", &text(&account["id"])]);
        script.args(["--config", "/dev/null", "--token-file"]).arg(machine.token_file());
        script
    };
    assert_fails(&mut renew(&scene.own_token, &ours), "accounts:renew");
    assert_fails(&mut renew(&renewer, &other), "no token of this service account");
    Process::run(&mut renew(&renewer, &ours)).succeeded();
    assert!(works(&scene.admin, &machine.token()) && !works(&scene.admin, &text(&ours["token"])));
    scene.world.advance(7200);
    Process::run(&mut renew(&renewer, &ours)).succeeded();
    assert!(works(&scene.admin, &machine.token()));
}

#[test]
fn misuse_is_named_before_anything_is_sent() {
    let hub = cairn_tests::Mock::start(|_| None);
    // Loopback by a spelling that the script does not know, so that it must take it for another machine.
    let exposed = hub.url.replace("127.0.0.1", "127.1");
    let cases: [(&str, &str, &[&str], &str); 9] = [
        (&hub.url, "t", &[], "give --host"),
        (&hub.url, "t", &["--host"], "--host needs a value"),
        (&hub.url, "t", &["--host", "a", "--tag", "b"], "give one of"),
        (&hub.url, "t", &["--host", "a;b"], "an id is letters"),
        (&hub.url, "t", &["--tag", "b"], "say where each host's token is"),
        (&hub.url, "t", &["--service-account", "a"], "needs --token-file"),
        (&hub.url, "", &["--host", "a"], "your own token"),
        ("127.0.0.1", "t", &["--host", "a"], "starting with https://"),
        (&exposed, "t", &["--host", "a"], "--insecure-http"),
    ];
    for (url, token, args, cause) in cases {
        assert_fails(&mut rotate_script(url, token, args), cause);
    }
    assert!(hub.requests().is_empty());
}
