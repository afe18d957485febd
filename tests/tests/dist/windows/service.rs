//! The service's life, in Wine's service manager.

use std::fs;

use cairn_tests::{HubProcess, Place, Process, eventually, free_port, leaks};

use super::wine::{DATA, DOWNLOADED, INSTALLED, Windows, next_report};

#[test]
fn it_installs_twice_survives_a_reboot_and_uninstalls() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let token = admin.add_host("pc");
    let refusal = Process::run(&mut windows.installer(&hub.url, &format!("{token}x"), &[])).failed();
    assert!(refusal.contains("nothing was changed") && !windows.path(DATA).exists(), "{refusal}");

    let printed = windows.install(&hub.url, &token, &[]);
    assert!(printed.contains(INSTALLED) && printed.contains(r"C:\ProgramData\Cairn\logs\agent.log"), "{printed}");
    let first = next_report(&admin);
    let identity = first["agent"]["identity"].clone();
    assert!(identity.is_string() && windows.service().contains("RUNNING"));
    let entry = windows.run(&["reg", "query", r"HKLM\System\CurrentControlSet\Services\cairn-agent"]).succeeded();
    assert!(entry.contains(&format!("\"{INSTALLED}\" service")) && entry.contains("LocalService"), "{entry}");
    for name in ["agent.yaml", "state/token", "logs/agent.log"] {
        assert_eq!(leaks::find(&fs::read_to_string(windows.data(name)).unwrap()), None, "{name}");
    }
    windows.run(&[INSTALLED, "check"]).succeeded();

    // Another build, and no token, over a service that is running.
    let other = [fs::read(windows.path(DOWNLOADED)).unwrap(), b"another build".into()].concat();
    fs::write(windows.path(DOWNLOADED), &other).unwrap();
    windows.run(&[DOWNLOADED, "install", "--disabled-collectors", "disks"]).succeeded();
    assert!(fs::read(windows.path(INSTALLED)).unwrap() == other);
    assert!(first["disks"].is_array() && next_report(&admin)["disks"].is_null());

    windows.reboot();
    assert_eq!(next_report(&admin)["agent"]["identity"], identity);

    windows.run(&[DOWNLOADED, "uninstall"]).succeeded();
    assert!(!windows.service().contains("STATE") && windows.agents().is_empty());
    assert!(!windows.path(r"C:\Program Files\Cairn").exists() && windows.data("state/token").exists());
    windows.run(&[DOWNLOADED, "install"]).succeeded();
    assert_eq!(next_report(&admin)["agent"]["identity"], identity);

    // A program cannot delete itself.
    windows.run(&[INSTALLED, "uninstall", "--purge"]).succeeded();
    assert!(!windows.path(DATA).exists() && !windows.path(INSTALLED).exists());
    windows.reboot();
    assert!(!windows.path(r"C:\Program Files\Cairn").exists());
    windows.run(&[DOWNLOADED, "uninstall", "--purge"]).succeeded();
}

#[test]
fn a_stop_keeps_unsent_samples_and_a_killed_agent_comes_back() {
    let (place, port, windows) = (Place::directory(), free_port(), Windows::boot());
    let start_hub = || HubProcess::spawn(&mut HubProcess::command(&place, port));
    let hub = start_hub();
    windows.install(&hub.url, &hub.admin().add_host("pc"), &[]);
    drop(hub);
    windows.await_log("cannot reach the hub");
    windows.stop_service();
    let log = windows.log();
    assert!(log.contains("unsent samples kept") && log.ends_with("the service has stopped\n"), "{log}");
    assert!(windows.service().contains("WIN32_EXIT_CODE : 0 "));

    let hub = start_hub();
    let admin = hub.admin();
    windows.run(&["net", "start", "cairn-agent"]).succeeded();
    windows.await_log("samples waiting");
    let (supervisor, agent) = windows.supervisor_and_agent();
    windows.kill(agent);
    windows.await_log("starting it again");
    next_report(&admin);
    assert_eq!(windows.supervisor_and_agent().0, supervisor);

    // Or it would hold the state directory against the service that Windows then starts.
    windows.kill(supervisor);
    eventually("the agent to follow its supervisor", || windows.agents().is_empty().then_some(()));
}

#[test]
fn an_agent_that_cannot_run_fails_the_installation_and_the_service_and_says_why() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let token = hub.admin().add_host("pc");
    let mut rival = windows.command(&[DOWNLOADED, "run", "--hub-url", &hub.url]);
    let _rival = Process::start(rival.env("CAIRN_TOKEN", &token));
    eventually("the rival", || windows.data("state/identity").exists().then_some(()));

    let refusal = Process::run(&mut windows.installer(&hub.url, &token, &[])).failed();
    assert!(refusal.contains("does not run: another agent is using"), "{refusal}");
    windows.await_log("the service has failed");
    let status = eventually("the service to stop", || Some(windows.service()).filter(|it| it.contains("STOPPED")));
    assert!(status.contains("WIN32_EXIT_CODE : 1066 "), "{status}");
}

#[test]
fn its_folders_may_have_spaces_and_accents() {
    let (place, windows) = (Place::directory(), Windows::boot());
    let hub = HubProcess::start(&place);
    let admin = hub.admin();
    let data = r"C:\Données de l'été";
    let script =
        format!("@set ProgramData=%DATA%\r\n@\"{DOWNLOADED}\" install --hub-url {} --report-seconds 1\r\n", hub.url);
    fs::write(windows.path(r"C:\install.bat"), script).unwrap();
    let mut install = windows.command(&["cmd", "/c", r"C:\install.bat"]);
    install.env("DATA", data).env("CAIRN_TOKEN", admin.add_host("pc"));
    Process::run(&mut install).succeeded();
    next_report(&admin);
    assert!(windows.path(data).join("Cairn/logs/agent.log").exists() && !windows.path(DATA).exists());
}
