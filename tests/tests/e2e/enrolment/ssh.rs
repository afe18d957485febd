//! The script through a real sshd on loopback, with keys and settings that only this test knows.

use std::{fs, path::Path};

use cairn_tests::{Machine, Process, SshKey, World, command, eventually, free_port, text};
use serde_json::json;

use super::{api_token, interruption::Stage, rotate_script, works};

/// Writes `ssh_config`, in which every name leads to this server.
fn start_sshd(folder: &Path) -> Process {
    let [server, client] = ["server", "client"].map(|name| SshKey::at(folder.join(name)));
    let (port, here) = (free_port(), folder.display());
    let sshd_config = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {here}/server\nAuthorizedKeysFile {here}/authorized\nPidFile none\n\
         StrictModes no\nUsePAM no\nAuthenticationMethods publickey\nDisableForwarding yes\nPermitUserRC no\n\
         SetEnv HOME={here}\n"
    );
    let ssh_config = format!(
        "HostName 127.0.0.1\nPort {port}\nIdentityFile {here}/client\nIdentitiesOnly yes\nIdentityAgent none\n\
         HostKeyAlias server\nUserKnownHostsFile {here}/known\nGlobalKnownHostsFile none\nStrictHostKeyChecking yes\n"
    );
    let known = format!("server {}", server.public_file());
    for (name, text) in [
        ("sshd_config", sshd_config),
        ("ssh_config", ssh_config),
        ("authorized", client.public_file()),
        ("known", known),
    ] {
        fs::write(folder.join(name), text).unwrap();
    }
    // Run as root, sshd needs the empty directory that its service would make. No other user needs or can make it.
    let _ = fs::create_dir("/run/sshd");
    let mut sshd = Process::start(command("/usr/sbin/sshd").args(["-D", "-e", "-f"]).arg(folder.join("sshd_config")));
    eventually("sshd", || {
        assert!(sshd.is_running(), "{}", sshd.stderr());
        sshd.stderr().contains("Server listening").then_some(())
    });
    sshd
}

#[test]
fn a_tag_is_rotated_under_running_agents_over_ssh() {
    let world = World::at_real_time();
    let (admin, folder) = (world.admin(), world.place.scratch.path());
    let (sshd, stage) = (start_sshd(folder), Stage::new(&["ssh"]));
    let hosts = ["a", "b"].map(|name| {
        let old = text(&admin.post("/hosts", json!({"name": name, "tags": ["web"]})).expect(201)["token"]);
        let machine = Machine::holding(&world.url, &old);
        std::os::unix::fs::symlink(machine.path(""), folder.join(format!("{name}'s $(home)"))).unwrap();
        let agent = machine.start();
        eventually("the agent", || agent.stderr().contains("accepted a report").then_some(()));
        (agent, machine, old)
    });

    let own_token = api_token(&admin, &["hosts:write", "monitoring:read"]);
    let mut script = rotate_script(&world.url, &own_token, &["--tag", "web", "--ssh", "{name}"]);
    script.arg("--ssh-config").arg(folder.join("ssh_config")).env("PATH", stage.path());
    script.arg("--config").arg(folder.join("{name}'s $(home)/agent.yaml"));
    script.args(["--shell", &format!("env PATH={} sh", stage.path().display())]);
    assert_eq!(Process::run(&mut script).succeeded(), "a: rotated\nb: rotated\n");
    stage.assert_nothing_showed();
    for (agent, machine, old) in &hosts {
        assert!(works(&admin, &machine.token()) && !works(&admin, old));
        eventually("the agent to follow", || agent.stderr().contains("the token file has changed").then_some(()));
    }

    assert!(sshd.terminate().stderr.contains("Accepted publickey"));
    let output = Process::run(&mut script).failed();
    assert!(output.contains("a: nothing was changed") && output.ends_with("not rotated: a b\n"), "{output}");
}
