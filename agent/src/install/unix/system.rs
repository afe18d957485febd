//! The system's own programs, and the account that the service runs as.

use std::{
    os::unix::process::CommandExt,
    process::{Command, Stdio},
};

pub const USER: &str = if cfg!(target_os = "macos") { "_cairn-agent" } else { "cairn-agent" };
const SYSTEM_PATH: &str = "/usr/sbin:/usr/bin:/sbin:/bin";

#[derive(Clone, Copy)]
pub struct Account {
    pub user: u32,
    pub group: u32,
}

impl Account {
    pub fn find() -> Option<Self> {
        let number = |which| run(&["id", which, USER]).ok()?.trim().parse().ok();
        Some(Self { user: number("-u")?, group: number("-g")? })
    }

    pub fn find_or_create(home: &str) -> Result<Self, String> {
        if Self::find().is_none() {
            if cfg!(target_os = "macos") { create_by_dscl(home) } else { create(home) }?;
        }
        Self::find().ok_or_else(|| format!("the user {USER} was made, but cannot be found"))
    }

    pub fn delete() -> Result<(), String> {
        if Self::find().is_none() {
            return Ok(());
        }
        if cfg!(target_os = "macos") {
            run(&["dscl", ".", "-delete", &format!("/Users/{USER}")])?;
            return run(&["dscl", ".", "-delete", &format!("/Groups/{USER}")]).map(drop);
        }
        // Both commands also delete the user's own group.
        run(&[if has("userdel") { "userdel" } else { "deluser" }, USER]).map(drop)
    }

    /// As [`run`], with this account's rights alone.
    pub fn run(self, words: &[&str]) -> Result<String, String> {
        finish(command(words).uid(self.user).gid(self.group), words)
    }
}

/// Returns what it printed.
pub fn run(words: &[&str]) -> Result<String, String> {
    finish(&mut command(words), words)
}

fn command(words: &[&str]) -> Command {
    let mut command = Command::new(words.first().unwrap_or(&""));
    // This process's environment may hold the token.
    command.args(words.iter().skip(1)).env_clear().env("PATH", search_path()).current_dir("/").stdin(Stdio::null());
    command
}

fn finish(command: &mut Command, words: &[&str]) -> Result<String, String> {
    let line = words.join(" ");
    let output = command.output().map_err(|error| format!("cannot run `{line}`: {error}"))?;
    let [said, complaint] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    if output.status.success() {
        return Ok(said);
    }
    Err(format!("`{line}` failed ({}): {:.600}", output.status, (complaint + &said).trim()))
}

/// `su` leaves root without the `sbin` folders.
fn search_path() -> String {
    std::env::var("PATH").map_or(SYSTEM_PATH.into(), |path| format!("{SYSTEM_PATH}:{path}"))
}

fn has(program: &str) -> bool {
    std::env::split_paths(&search_path()).any(|folder| folder.join(program).exists())
}

fn create(home: &str) -> Result<(), String> {
    // The group is there already after an attempt that was cut short. If it is not, the next step says so.
    if has("useradd") {
        let _ = run(&["groupadd", "--system", USER]);
        run(&["useradd", "--system", "--gid", USER, "-M", "--home-dir", home, "--shell", "/bin/false", USER])
    } else {
        // BusyBox, as on Alpine.
        let _ = run(&["addgroup", "-S", USER]);
        run(&["adduser", "-S", "-D", "-H", "-G", USER, "-h", home, "-s", "/bin/false", USER])
    }
    .map(drop)
}

fn create_by_dscl(home: &str) -> Result<(), String> {
    let taken = run(&["dscl", ".", "-list", "/Users", "UniqueID"])?
        + &run(&["dscl", ".", "-list", "/Groups", "PrimaryGroupID"])?;
    // Accounts below 500 are not shown at login, and Apple numbers its own from the bottom.
    let mut numbers = (400..500).rev().map(|number: u32| number.to_string());
    let number = numbers.find(|number| !taken.split_whitespace().any(|word| word == number));
    let number = number.ok_or("no user id from 400 to 499 is free")?;
    let (user, group) = (format!("/Users/{USER}"), format!("/Groups/{USER}"));
    let fields = [
        (&group, "PrimaryGroupID", number.as_str()),
        (&user, "PrimaryGroupID", &number),
        (&user, "UserShell", "/usr/bin/false"),
        (&user, "NFSHomeDirectory", home),
        (&user, "Password", "*"),
        // Last, since the user counts as made once it has this.
        (&user, "UniqueID", &number),
    ];
    fields.iter().try_for_each(|(record, name, value)| run(&["dscl", ".", "-create", record, name, value]).map(drop))
}
