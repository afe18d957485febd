//! What drives, restic and the tunnel need of the operating system. The settings allow them on Linux alone.

#[cfg(not(target_os = "linux"))]
mod elsewhere;
#[cfg(target_os = "linux")]
mod holes;
#[cfg(target_os = "linux")]
mod linux;

use std::{
    ffi::OsStr,
    process::{Command, Output, Stdio},
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

#[cfg(not(target_os = "linux"))]
pub use elsewhere::*;
#[cfg(target_os = "linux")]
pub use {holes::make_sparse, linux::*};

/// The only variables that a program inherits from the agent. The others may hold its token.
const PASSED_ON: [&str; 9] =
    ["HOME", "TMPDIR", "TZ", "http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"];

/// A command with a clean environment and its own process group, so that it can be killed with its children.
pub fn command(program: &OsStr) -> Command {
    let mut command = Command::new(program);
    let mut path = std::env::var_os("PATH").filter(|path| !path.is_empty()).unwrap_or_else(|| "/usr/local/bin".into());
    path.push(":/usr/sbin:/usr/bin:/sbin:/bin");
    command.env_clear().env("PATH", path).current_dir("/").stdin(Stdio::null());
    for name in PASSED_ON {
        std::env::var_os(name).map(|value| command.env(name, value));
    }
    give_own_group(&mut command);
    command
}

/// Runs a command to its end. An error means that it did not start or was killed at the limit. The caller checks the
/// exit status.
pub fn run(command: &mut Command, limit: Duration) -> Result<Output, String> {
    let name = command.get_program().display().to_string();
    let started = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let child = started.map_err(|error| format!("cannot start {name}: {error}"))?;
    let (id, over) = (child.id(), Arc::new((Mutex::new(false), Condvar::new())));
    let watched = Arc::clone(&over);
    let watch = move || {
        let waited = watched.0.lock().map(|is_over| watched.1.wait_timeout_while(is_over, limit, |is_over| !*is_over));
        if let Ok(Ok((mut is_over, _))) = waited
            && !std::mem::replace(&mut *is_over, true)
        {
            end_group(id, Signal::Kill);
        }
    };
    let watching = crate::threads::spawn("watch", Box::new(watch)).inspect_err(|_| end_group(id, Signal::Kill));
    let output = child.wait_with_output().map_err(|error| format!("cannot follow {name}: {error}"));
    let was_killed = over.0.lock().is_ok_and(|mut is_over| std::mem::replace(&mut *is_over, true));
    over.1.notify_all();
    watching?;
    if !was_killed {
        return output;
    }
    // A program that kept retrying until the limit has usually printed why.
    let said = output.ok().and_then(|output| lines_of(&output).pop());
    let said = said.map(|line| format!(". It last said: {line:.400}")).unwrap_or_default();
    Err(format!("{name} was stopped, as it had not finished in {} s{said}", limit.as_secs()))
}

/// The last lines that a failed program printed. Passwords in URLs are removed, since this goes to the hub.
pub fn complaint(name: &str, output: &Output) -> String {
    let lines = lines_of(output);
    let cause = lines.iter().rposition(|line| line.starts_with("Fatal:")).unwrap_or(lines.len().saturating_sub(2));
    format!("{name} failed ({}): {:.400}", output.status, lines[cause..].join("; "))
}

fn lines_of(output: &Output) -> Vec<String> {
    let said = String::from_utf8_lossy(&output.stderr);
    said.lines().map(str::trim).filter(|line| !line.is_empty()).map(without_passwords).collect()
}

/// Call this before shortening a line, since the password in half a URL can no longer be found.
fn without_passwords(line: &str) -> String {
    let mut parts = line.split("://");
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |text, rest| {
        let login = rest.rsplit_once('@').and_then(|(login, place)| Some((login.split_once(':')?.0, place)));
        match login.filter(|(user, _)| !user.contains(['/', ' '])) {
            Some((user, place)) => format!("{text}://{user}@{place}"),
            None => format!("{text}://{rest}"),
        }
    })
}

/// A filesystem's bytes, as `df` gives them. Those that are reserved for root are neither used nor available.
#[derive(Clone, Copy)]
pub struct Space {
    pub total: u64,
    pub used: u64,
    pub available: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Signal {
    Terminate,
    Kill,
}

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use super::*;

    fn shell(line: &str, limit_ms: u64) -> Result<Output, String> {
        run(command("sh".as_ref()).args(["-c", line]), Duration::from_millis(limit_ms))
    }

    #[test]
    fn a_program_that_hangs_is_ended_with_its_children() {
        assert!(shell("sleep 600 & sleep 600", 50).unwrap_err().contains("had not finished"));
    }

    #[test]
    fn a_program_gets_none_of_the_agents_variables() {
        assert!(std::env::var_os("CARGO_MANIFEST_DIR").is_some());
        let output = shell("echo \"[$CARGO_MANIFEST_DIR]\" >&2; exit 4", 60_000).unwrap();
        assert_eq!(complaint("sh", &output), "sh failed (exit status: 4): []");
    }

    #[test]
    fn a_complaint_has_no_password_wherever_it_is_cut() {
        let said = |line: &str| complaint("sh", &shell(&format!("echo '{line}' >&2"), 60_000).unwrap());
        let both = said("at rest:https://me:p@ss word@nas/b through http://you:hunter2@proxy:1, not http://nas:80/b");
        assert!(both.ends_with("rest:https://me@nas/b through http://you@proxy:1, not http://nas:80/b"), "{both}");
        assert!(!said(&format!("{} https://me:hunter2hunter2@nas", "x".repeat(380))).contains("hunter2"));
    }
}
