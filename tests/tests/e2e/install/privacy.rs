//! Whatever may hold a secret is closed to other users.

use std::{fs, os::unix::fs::MetadataExt};

use cairn_tests::{Process, command};

use super::{CONFIG, Site, UNIT};

const ACTIONS: &str = "etc/cairn/actions.yaml";
const VARIABLES: &str = "etc/cairn/agent.env";
const WITH_PASSWORD: &str = "manage.restic.repositories: rest:https://me:hunter2@127.0.0.1:1/b\n";

#[test]
fn no_file_with_a_password_is_open_after_installing_whatever_it_was_before() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    site.root.write(CONFIG, WITH_PASSWORD);
    site.root.write(VARIABLES, "https_proxy=http://me:hunter2@127.0.0.1:2\n");
    fs::write(site.hub.path("mine.yaml"), "greet:\n  program: /bin/true\n# hunter2\n").unwrap();
    // The first and the last rewrite the settings, and the others find them as they should be.
    for (mode, flag) in [
        (0o600, "--manage-actions-file=mine.yaml"),
        (0o600, "--no-start"),
        (0o644, "--no-start"),
        (0o666, "--spool-mib=1"),
    ] {
        let secret = || {
            site.files().into_iter().filter(|it| {
                it.starts_with("etc/")
                    && fs::read_to_string(site.root.path(it)).is_ok_and(|text| text.contains("hunter2"))
            })
        };
        secret().for_each(|file| site.root.set_mode(&file, mode));
        let said = site.install(&token, &[flag]);
        assert!(said.code == Some(0) && !format!("{said:?}").contains("hunter2"), "{said:?}");
        let modes: Vec<_> = secret().map(|file| (site.root.mode(&file), file)).collect();
        assert_eq!(
            modes,
            [ACTIONS, VARIABLES, CONFIG, "etc/cairn/agent.yaml.old"].map(|file| (0o600, file.to_owned()))
        );
    }
    let mut check = command("cairn-agent");
    check
        .args(["check-config", "--config"])
        .arg(site.root.path(CONFIG))
        .env("https_proxy", "http://me:hunter2@127.0.0.1:2");
    let said = Process::run(check.arg("--hub-url=https://hub.test").arg("--state-dir").arg(site.root.path("state")))
        .succeeded();
    assert!(said.contains("rest:https://me@") && said.contains("the proxy") && !said.contains("hunter2"), "{said}");
}

#[test]
fn the_service_of_an_image_is_given_its_settings_as_it_starts() {
    let site = Site::new();
    let token = site.hub.admin.add_host("box");
    let share = "chgrp cairn-agent /etc/cairn/agent.yaml && chmod 640 /etc/cairn/agent.yaml";
    for (init, definition) in [("--init=systemd", UNIT), ("--init=openrc", "etc/init.d/cairn-agent")] {
        site.install(&token, &[init]).succeeded();
        assert!(site.root.read(definition).contains(share) && site.root.mode(CONFIG) == 0o600);
    }
    site.install("", &["--manage-storage-drives=drive:a"]).succeeded();
    assert!(!site.root.read(UNIT).contains("chgrp"));
}

#[test]
fn the_service_gets_the_proxy_of_the_latest_installation() {
    let site = Site::new();
    for proxy in ["http://127.0.0.1:2", "http://127.0.0.1:3", "http://127.0.0.1:3"] {
        let mut install = site.staged("cairn-agent", &["install", "--init=systemd", "--no-start"]);
        Process::run(install.arg("--hub-url=https://127.0.0.1:1").env("https_proxy", proxy)).succeeded();
        assert_eq!(site.root.read(VARIABLES), format!("https_proxy='{proxy}'\n"));
    }
    let earlier = "etc/cairn/agent.env.old";
    assert_eq!(
        (site.root.read(earlier).as_str(), site.root.mode(earlier)),
        ("https_proxy='http://127.0.0.1:2'\n", 0o600)
    );
}

#[test]
fn upgrading_the_package_closes_the_settings_to_all_but_the_service() {
    let head = "# Written by /usr/bin/cairn-agent install\n";
    let own_group = fs::metadata(Site::new().root.folder()).unwrap().gid();
    for (definition, text, mode) in [
        (UNIT, format!("{head}User=root\n"), 0o600),
        (UNIT, format!("{head}User={own_group}\n"), 0o640),
        ("etc/init.d/cairn-agent", format!("{head}command_user=cairn-agent:{own_group}\n"), 0o640),
        (UNIT, "# Somebody's own\n".into(), 0o640),
    ] {
        let site = Site::new();
        site.root.write(definition, &text);
        site.root.write(CONFIG, WITH_PASSWORD);
        site.root.set_mode(CONFIG, 0o644);
        site.package_script("postinst", "configure");
        assert_eq!(site.root.mode(CONFIG), mode, "{text}");
    }
}
