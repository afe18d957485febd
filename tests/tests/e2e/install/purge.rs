//! No way of purging deletes the only way into a backup.

use std::fs;

use cairn_agent::state::StateDir;
use cairn_tests::{Finished, Process, command, free_port};

use super::{CONFIG, Site};

const STATE: &str = "var/lib/cairn-agent";
const KEY: &str = "var/lib/cairn-agent/backup-key";

fn key(letter: &str) -> String {
    format!("cairn-key-1.{}A\n", letter.repeat(42))
}

/// Has a key, and a token that works.
fn site() -> Site {
    let site = Site::new();
    site.install(&site.hub.admin.add_host("box"), &[]).succeeded();
    site.expect_report_from("box");
    site.root.write(KEY, key("A"));
    site
}

fn escrow(site: &Site) {
    let mut escrow = command("cairn-agent");
    Process::run(
        escrow.args(["escrow", "--config"]).arg(site.root.path(CONFIG)).arg("--state-dir").arg(site.root.path(STATE)),
    )
    .succeeded();
}

fn purge(site: &Site) -> Finished {
    Process::run(&mut site.staged("cairn-agent", &["uninstall", "--purge"]))
}

/// The contents of the keys that were set aside, sorted. Nothing else may be left but wrapped keys, and all is private.
fn kept(site: &Site) -> Vec<String> {
    let mut files = site.files();
    assert!(files.iter().all(|file| file.starts_with("var/backups/") && site.root.mode(file) == 0o600), "{files:?}");
    files.retain(|file| !file.contains("cairn-escrows"));
    let mut keys: Vec<_> = files.iter().map(|file| site.root.read(file)).collect();
    keys.sort();
    keys
}

#[test]
fn a_purge_waits_for_the_backup_key_to_have_a_recovery_code() {
    let site = site();
    escrow(&site);
    // That escrow is another key's.
    site.root.write(KEY, key("B"));
    site.root.write(&format!("{KEY}.spare"), key("B"));
    let (before, said) = (site.files(), purge(&site).failed());
    assert!(said.contains("the only key to this host's backups") && said.contains("backup-key.spare"), "{said}");
    assert_eq!(site.files(), before);

    escrow(&site);
    purge(&site).succeeded();
    assert_eq!(kept(&site), [""; 0]);
    assert!(site.root.read("var/backups/cairn-escrows.1").contains("cairn-escrow-1."));
}

#[test]
fn a_key_that_the_hub_holds_leaves_nothing() {
    let site = site();
    escrow(&site);
    site.root.write(&format!("{KEY}.spare"), format!("\u{feff}{}\r\n", key("A").trim()));
    site.root.write(&format!("{STATE}/undo/web.json"), "{}");
    purge(&site).succeeded();
    assert_eq!(site.files(), [""; 0]);
}

#[test]
fn a_key_whose_escrow_never_left_the_host_is_kept_once() {
    let site = site();
    site.root.write(CONFIG, format!("hub_url: http://127.0.0.1:{}\n", free_port()));
    escrow(&site);
    site.root.write(&format!("{KEY}.spare"), key("A"));
    let said = purge(&site).succeeded();
    assert!(said.contains(site.root.path("var/backups/cairn-backup-key.1").to_str().unwrap()), "{said}");
    assert_eq!(kept(&site), [key("A")]);
}

#[test]
fn replaced_and_damaged_keys_are_kept_by_the_agent_and_by_the_package_and_overwrite_nothing() {
    for by_package in [false, true] {
        let (site, mut all) = (Site::new(), Vec::new());
        for (current, replaced) in [("cairn-key-1.cut", key("B")), ("\u{feff}garbled", key("C"))] {
            site.root.write(KEY, current);
            site.root.write(&format!("{KEY}.spare"), current);
            site.root.write(&format!("{KEY}.0123abcd"), &replaced);
            site.root.write("etc/cairn/actions.yaml", "");
            let said = if by_package { site.package_script("postrm", "purge") } else { purge(&site).succeeded() };
            all.extend([current.to_owned(), replaced]);
            all.sort();
            assert!(said.contains(&format!("var/backups/cairn-backup-key.{}", all.len())), "{said}");
            assert_eq!(kept(&site), all);
        }
    }
}

#[test]
fn the_package_keeps_a_key_whatever_its_escrow_says() {
    let site = site();
    escrow(&site);
    Process::run(&mut site.staged("cairn-agent", &["uninstall"])).succeeded();
    site.package_script("postrm", "purge");
    assert_eq!(kept(&site), [key("A")]);
}

#[test]
fn a_key_that_cannot_be_read_or_copied_stays_where_it_is() {
    for (place, obstacle) in [(format!("{KEY}/inside"), "elsewhere"), (format!("{KEY}.0123abcd"), "var/backups")] {
        let site = Site::new();
        site.root.write(&place, key("A"));
        site.root.write(obstacle, "a file");
        assert!(purge(&site).failed().contains("its settings and state are not"));
        assert!(site.package_script("postrm", "purge").contains("could not be copied"));
        assert_eq!(site.root.read(&place), key("A"));
    }
}

#[test]
fn uninstalling_fails_while_an_agent_goes_on_running() {
    let site = site();
    fs::remove_file(site.root.path(KEY)).unwrap();
    let running = StateDir::lock(&site.root.path(STATE)).unwrap();
    assert!(Process::run(&mut site.staged("cairn-agent", &["uninstall"])).failed().contains("is still running"));
    assert!(purge(&site).failed().contains("is still running") && site.root.path(CONFIG).exists());
    drop(running);
    purge(&site).succeeded();
}
