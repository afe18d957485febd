//! The three service managers: what each is given, and how each is spoken to.

use std::path::Path;

use strum::{EnumString, VariantArray};

use super::{OWN_FOLDER, rights::Rights, system::run};

const NAME: &str = "cairn-agent";
const LAUNCHD_JOB: &str = "system/dev.cairn.agent";
pub const LOG: &str = "/var/log/cairn-agent.log";

#[derive(Clone, Copy, PartialEq, Eq, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Init {
    Systemd,
    OpenRc,
    Launchd,
}

impl Init {
    pub fn named(name: &str) -> Result<Self, String> {
        name.parse().map_err(|_| "--init is systemd, openrc or launchd".into())
    }

    pub fn is_running(self) -> bool {
        match self {
            Self::Systemd => Path::new("/run/systemd/system").exists(),
            Self::OpenRc => Path::new("/run/openrc/softlevel").exists(),
            Self::Launchd => cfg!(target_os = "macos"),
        }
    }

    /// The file that defines the service, and its mode.
    pub fn file(self) -> (&'static str, u32) {
        match self {
            Self::Systemd => ("/etc/systemd/system/cairn-agent.service", 0o644),
            Self::OpenRc => ("/etc/init.d/cairn-agent", 0o755),
            Self::Launchd => ("/Library/LaunchDaemons/dev.cairn.agent.plist", 0o644),
        }
    }

    /// The link to that file which has it start at boot. Making it needs no running manager.
    pub fn link(self) -> Option<&'static str> {
        match self {
            Self::Systemd => Some("/etc/systemd/system/multi-user.target.wants/cairn-agent.service"),
            Self::OpenRc => Some("/etc/runlevels/default/cairn-agent"),
            Self::Launchd => None,
        }
    }

    /// The service's primary group. Only systemd can add the engine's group as a second one, so elsewhere that is the
    /// primary.
    pub fn group(self, rights: &Rights) -> &str {
        rights.engine_group.as_deref().filter(|_| self != Self::Systemd).unwrap_or(rights.user())
    }

    /// `installed` is the program that root runs, and `program` the one that the service does. The files in `to_share`
    /// are opened to the service's group as it starts, for an image that does not have that group yet.
    pub fn definition(self, rights: &Rights, installed: &str, program: &str, to_share: &[String]) -> String {
        let template = match self {
            Self::Systemd => include_str!("cairn-agent.service"),
            Self::OpenRc => include_str!("cairn-agent.openrc"),
            Self::Launchd => include_str!("cairn-agent.plist"),
        };
        // A root service gets no sandbox, any part of which would hide the agent's mounts from the rest of the machine.
        let sandbox = template.find("# Other processes").zip(template.find("[Install]")).filter(|_| rights.is_root);
        let template = sandbox.map_or(template.into(), |(start, end)| [&template[..start], &template[end..]].concat());
        let template = match rights.memory_mib() {
            Some(mib) => template.replace("@MEMORY@", &format!("{mib}M")),
            None => template
                .split_inclusive('\n')
                .filter(|it| !it.contains("@MEMORY@") && !it.contains("of cgroups"))
                .collect(),
        };
        let group = rights.engine_group.as_deref();
        let grants = group.map(|group| format!("SupplementaryGroups={group}\n")).unwrap_or_default()
            + &if rights.updates && !rights.is_root { format!("ReadWritePaths={OWN_FOLDER}\n") } else { String::new() };
        let (own_group, files) = (self.group(rights), to_share.join(" "));
        let share = match self {
            _ if files.is_empty() => String::new(),
            Self::Systemd => format!("ExecStartPre=-+/bin/sh -c 'chgrp {own_group} {files} && chmod 640 {files}'\n"),
            Self::OpenRc | Self::Launchd => format!("    chgrp {own_group} {files} && chmod 640 {files}\n"),
        };
        let values = [
            ("@INSTALLED@", installed),
            ("@PROGRAM@", program),
            ("@USER@", rights.user()),
            ("@GROUP@", own_group),
            ("@SHARE@\n", &share),
            ("@GRANTS@\n", &grants),
        ];
        values.iter().fold(template, |text, (slot, value)| text.replace(slot, value))
    }

    pub fn reload(self) -> Result<(), String> {
        match self {
            Self::Systemd => run(&["systemctl", "daemon-reload"]).map(drop),
            Self::OpenRc | Self::Launchd => Ok(()),
        }
    }

    pub fn stop(self) -> Result<(), String> {
        match self {
            Self::Systemd => run(&["systemctl", "stop", NAME]).map(drop),
            Self::OpenRc => run(&["rc-service", "--ifstarted", NAME, "stop"]).map(drop),
            Self::Launchd if run(&["launchctl", "print", LAUNCHD_JOB]).is_err() => Ok(()),
            Self::Launchd => run(&["launchctl", "bootout", LAUNCHD_JOB]).map(drop),
        }
    }

    pub fn start(self) -> Result<(), String> {
        match self {
            Self::Systemd => run(&["systemctl", "start", NAME]),
            Self::OpenRc => run(&["rc-service", NAME, "start"]),
            Self::Launchd => run(&["launchctl", "bootstrap", "system", self.file().0]),
        }
        .map(drop)
    }

    /// Whether the agent is running now. Each manager restarts a dead agent, but only after a longer pause than the
    /// caller has waited.
    pub fn has_live_agent(self) -> bool {
        match self {
            Self::Systemd => run(&["systemctl", "is-active", NAME]).is_ok(),
            // OpenRC's status is that of its supervisor, so look at the child process.
            Self::OpenRc => std::fs::read_to_string("/run/openrc/options/cairn-agent/child_pid")
                .is_ok_and(|id| Path::new("/proc").join(id.trim()).join("exe").exists()),
            Self::Launchd => run(&["launchctl", "print", LAUNCHD_JOB]).is_ok_and(|it| it.contains("state = running")),
        }
    }

    pub fn log(self) -> &'static str {
        if self == Self::Systemd { "journalctl -u cairn-agent" } else { LOG }
    }
}
