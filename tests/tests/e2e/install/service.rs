//! `cairn-agent install` and `uninstall`.

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
};

use cairn_tests::{Process, command};
use serde_json::json;

use super::{CONFIG, PROGRAM, Site, TOKEN, UNIT};

/// Returns its path, a file that has the group `engine` as a socket would.
fn add_socket(site: &Site) -> String {
    let path = site.root.path("run/docker.sock");
    site.root.write("run/docker.sock", "");
    // Only root can, and only root needs to.
    let _ = chown(&path, None, Some(4242));
    fs::set_permissions(&path, fs::Permissions::from_mode(0o660)).unwrap();
    site.root.write("etc/group", format!("root:x:0:\nengine:x:{}:\n", fs::metadata(&path).unwrap().gid()));
    path.to_str().unwrap().into()
}

#[test]
fn a_service_with_the_local_api_gets_room_for_it_and_no_low_port() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    let install = |flags: &[&str]| site.install(&token, flags);
    assert!(install(&["--local-api-listen=127.0.0.1:8091"]).failed().contains("nothing could call it"));
    assert!(install(&["--local-api-listen=127.0.0.1:443", "--local-api-hub-token"]).failed().contains("below 1024"));
    install(&["--local-api-listen=127.0.0.1:8091", "--local-api-hub-token"]).succeeded();
    assert!(site.root.read(UNIT).contains("MemoryMax=128M") && site.root.read(UNIT).contains("ProtectSystem=strict"));
}

#[test]
fn it_can_be_repeated_and_undone() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    let said = site.install(&token, &["--rotate-days", "30"]).succeeded();
    assert!(said.contains("It only reports.") && !said.contains(&token), "{said}");
    let link = "etc/systemd/system/multi-user.target.wants/cairn-agent.service";
    assert_eq!(site.files(), [CONFIG, UNIT, link, PROGRAM, TOKEN]);
    let modes = [CONFIG, PROGRAM, TOKEN, "var/lib/cairn-agent"].map(|path| site.root.mode(path));
    assert_eq!(modes, [0o600, 0o755, 0o600, 0o700]);

    let config = site.root.read(CONFIG) + "# mine\n";
    site.root.write(CONFIG, &config);
    for secret in [token.as_str(), ""] {
        site.install(secret, &[]).succeeded();
        assert_eq!((site.root.read(CONFIG), site.files().len()), (config.clone(), 5));
    }
    site.expect_report_from("box");

    site.install("", &["--rotate-days=", "--spool-mib=8"]).succeeded();
    assert!(!site.root.read(CONFIG).contains("rotate_days") && site.root.read(CONFIG).contains("spool_mib"));
    assert_eq!(site.root.read("etc/cairn/agent.yaml.old"), config);

    let uninstall = |flags: &[&str]| Process::run(site.staged("cairn-agent", &["uninstall"]).args(flags)).succeeded();
    uninstall(&[]);
    assert!(site.files().iter().all(|file| file.starts_with("etc/cairn/") || file.starts_with("var/lib/")));
    assert_eq!(site.root.read(TOKEN).trim(), token);
    site.root.write("etc/cairn/notes", "the operator's own");
    for _ in 0..2 {
        uninstall(&["--purge"]);
        assert_eq!(site.files(), ["etc/cairn/notes"]);
    }
}

#[test]
fn the_variable_names_a_file_of_settings_as_the_flag_does() {
    let site = Site::new();
    fs::write(site.hub.path("mine.yaml"), format!("hub_url: {}\nspool_mib: 8\n", site.hub.world.url)).unwrap();
    let mut install = site.staged("cairn-agent", &["install", "--init=systemd", "--no-start"]);
    Process::run(install.env("CAIRN_CONFIG", "mine.yaml")).succeeded();
    assert!(site.root.read(CONFIG).contains("spool_mib"));
}

#[test]
fn a_socket_whose_collector_is_off_gets_a_warning() {
    let site = Site::new();
    let (token, socket) = (site.hub.admin.add_host("box"), add_socket(&site));
    site.install(&token, &["--disabled-collectors=containers"]).succeeded();
    assert!(site.install("", &["--container-socket", &socket]).stderr.contains("no containers are reported"));
}

#[test]
fn what_cannot_work_is_refused_and_leaves_nothing() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    let reader = site.hub.admin.post("/tokens", json!({"name": "r", "scopes": ["monitoring:read"]})).expect(201);
    let fingerprint = format!("--recovery-key=SHA256:{}", "A".repeat(43));
    for (secret, flag, cause) in [
        (&token[..token.len() - 1], "--spool-mib=1", "copied whole"),
        (reader["token"].as_str().unwrap(), "--spool-mib=1", "lacks host-agent:report"),
        ("", "--spool-mib=1", "has no token"),
        (&token, "--spool-mib=lots", "spool_mib: expected a whole number"),
        (&token, "--host-name=a\nmanage.updates: true", "a name is"),
        (&token, "--state-dir=/var", "set no state_dir"),
        (&token, "--ca-file=missing.pem", "missing.pem"),
        (&token, "--init=upstart", "systemd, openrc or launchd"),
        (&token, "--manage-docker-images=nginx", "need a container engine"),
        (&token, "--secret-file=other", "keep one"),
        (&token, &fingerprint, "fingerprints need"),
    ] {
        let said = site.install(secret, &[flag]).failed();
        assert!(said.contains(cause) && site.files().is_empty(), "{flag}: {said}");
    }
    site.install(&token, &[]).succeeded();
    site.install("crn_h_wrong", &["--spool-mib=1"]).failed();
    assert!(site.root.read(TOKEN).trim() == token && !site.root.read(CONFIG).contains("spool_mib"));
}

#[test]
fn a_token_for_one_use_enrols_once_however_often_it_is_run() {
    let site = Site::new();
    let made = site.hub.admin.post("/enrolment-tokens", json!({})).expect(201);
    for outcome in ["Enrolled as box", "Already enrolled as box"] {
        let said = site.install(made["token"].as_str().unwrap(), &["--host-name=box"]).succeeded();
        assert!(said.contains(outcome), "{said}");
    }
    site.expect_report_from("box");
}

#[test]
fn a_token_moves_out_of_the_settings_and_a_named_file_is_copied_beside_them() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    site.root.write(CONFIG, format!("token: {token}\ndisabled_collectors:\n  - load\n  - processes\n"));
    let key = site.hub.terminal().key("ann").public_file();
    site.install("", &["--operator-keys-file", "ann.pub"]).succeeded();
    fs::remove_file(site.hub.path("ann.pub")).unwrap();
    assert!(!site.root.read(CONFIG).contains(&token) && site.root.read(CONFIG).contains("load,processes"));
    assert_eq!((site.root.read("etc/cairn/operator-keys"), site.root.mode("etc/cairn/agent.yaml.old")), (key, 0o600));
    site.expect_report_from("box");
}

#[test]
fn a_relative_path_is_saved_as_an_absolute_one() {
    let site = Site::new();
    site.install(&site.hub.admin.add_host("box"), &["--manage-restic-env-file", "restic.env"]).succeeded();
    let saved = format!("manage.restic.env_file: {}\n", json!(site.hub.path("restic.env")));
    assert!(site.root.read(CONFIG).contains(&saved), "{}", site.root.read(CONFIG));
}

#[test]
fn the_service_gets_just_the_rights_that_its_settings_call_for() {
    let site = Site::new();
    let (token, socket) = (site.hub.admin.add_host("box"), add_socket(&site));
    let (group, own_copy) = ("SupplementaryGroups=engine", "ReadWritePaths=/opt/cairn-agent");
    for (flag, rights) in [
        ("--spool-mib=1", &["MemoryMax=16M"][..]),
        (&format!("--container-socket={socket}"), &["MemoryMax=16M", group]),
        ("--manage-commands=report", &["MemoryMax=128M"]),
        ("--manage-commands=logs", &["MemoryMax=128M", group]),
        ("--manage-updates", &["MemoryMax=128M", own_copy]),
        ("--manage-docker-images=nginx", &["MemoryMax=128M", group]),
    ] {
        let _ = fs::remove_file(site.root.path(CONFIG));
        site.install(&token, &[flag]).succeeded();
        let unit = site.root.read(UNIT);
        let is_right = |line: &&str| ["MemoryMax", "Supplementary", "ReadWrite"].iter().any(|it| line.starts_with(it));
        assert_eq!(unit.lines().filter(is_right).collect::<Vec<_>>(), rights, "{flag}");
        assert_eq!(site.root.path("opt/cairn-agent/cairn-agent").exists(), rights.contains(&own_copy));
        assert_eq!(unit.contains("ExecStart=/opt/cairn-agent/"), rights.contains(&own_copy));
    }
    fs::set_permissions(&socket, fs::Permissions::from_mode(0o600)).unwrap();
    assert!(site.install("", &[]).failed().contains("give it a group"));
}

#[test]
fn the_file_of_actions_is_copied_and_only_a_user_in_it_makes_the_service_root() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    for (more, user) in [("", "User=cairn-agent"), ("  user: nobody\n", "User=root")] {
        let actions = format!("# Mine.\ngreet:\n  program: /bin/true\n{more}");
        fs::write(site.hub.path("mine.yaml"), &actions).unwrap();
        site.install(&token, &["--manage-actions-file", "mine.yaml"]).succeeded();
        fs::remove_file(site.hub.path("mine.yaml")).unwrap();
        site.install("", &["--spool-mib=1"]).succeeded();
        assert_eq!(site.root.read("etc/cairn/actions.yaml"), actions);
        assert!(site.root.read(UNIT).contains(user), "{}", site.root.read(UNIT));
    }
    site.expect_report_from("box");
    let report = site.hub.admin.report_of("box");
    assert_eq!(report["management"]["policy"]["actions"], json!(["greet"]));
}

#[test]
fn an_image_needs_no_hub_and_keeps_the_proxy_to_root() {
    let site = Site::new();
    let mut install = site.staged("cairn-agent", &["install", "--init=openrc", "--no-start"]);
    install.args(["--hub-url", "https://127.0.0.1:1"]).env("https_proxy", "http://me:$ecret@127.0.0.1:2");
    Process::run(&mut install).succeeded();
    let variables = "etc/cairn/agent.env";
    assert_eq!(
        site.files(),
        [variables, CONFIG, "etc/init.d/cairn-agent", "etc/runlevels/default/cairn-agent", PROGRAM]
    );
    assert_eq!(
        (site.root.read(variables).as_str(), site.root.mode(variables)),
        ("https_proxy='http://me:$ecret@127.0.0.1:2'\n", 0o600)
    );
}

#[test]
fn each_profile_passes_the_checks_by_systemd_analyze() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    add_socket(&site);
    for flags in [&[][..], &["--manage-updates", "--manage-docker-images=nginx"]] {
        site.install(&token, flags).succeeded();
        // It looks for the program, and on this machine.
        let unit = site.hub.path("cairn-agent.service");
        let text = site.root.read(UNIT).replace("ExecStart=/usr/local/bin/cairn-agent", "ExecStart=/bin/true");
        fs::write(&unit, text.replace("ExecStart=/opt/cairn-agent/cairn-agent", "ExecStart=/bin/true")).unwrap();
        let verified = Process::run(command("systemd-analyze").arg("verify").arg(&unit));
        assert!(verified.code == Some(0) && !verified.stderr.contains("cairn-agent"), "{verified:?}");
        let security = ["security", "--offline=true", "--threshold=20"];
        Process::run(command("systemd-analyze").args(security).arg(&unit)).succeeded();
    }
}

#[test]
fn the_launchd_file_is_read_by_python() {
    let site = Site::new();
    site.install(&site.hub.admin.add_host("box"), &["--init=launchd"]).succeeded();
    let read = "import plistlib, sys; job = plistlib.load(open(sys.argv[1], 'rb')); print(job['UserName'], *job['ProgramArguments'])";
    let file = site.root.path("Library/LaunchDaemons/dev.cairn.agent.plist");
    let said = Process::run(command("python3").args(["-c", read]).arg(file)).succeeded();
    assert!(said.contains("cairn-agent /usr/local/bin/cairn-agent run --config /etc/cairn/agent.yaml"), "{said}");
}

#[test]
fn only_drives_and_backups_make_the_service_root() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    let said = site.install(&token, &["--manage-storage-drives", "drive:a*,drive:b"]).succeeded();
    let unit = site.root.read(UNIT);
    assert!(said.contains("runs as root") && said.contains("no sandbox"), "{said}");
    assert!(unit.contains("User=root\n") && unit.ends_with("WantedBy=multi-user.target\n"), "{unit}");
    assert!(["Protect", "Private", "MemoryMax", "@"].iter().all(|word| !unit.contains(word)), "{unit}");

    site.install("", &["--manage-storage-drives=", "--manage-tunnel-program", "/usr/bin/cloudflared"]).succeeded();
    let unit = site.root.read(UNIT);
    assert!(["User=cairn-agent\n", "ProtectSystem=strict", "MemoryMax=384M"].iter().all(|line| unit.contains(line)));
}
