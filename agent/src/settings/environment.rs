//! The process's variables, and the default paths that follow from them.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use cairn_protocol::text;

#[derive(Default)]
pub struct Environment {
    variables: HashMap<String, String>,
    is_root: bool,
}

impl Environment {
    pub fn of_process() -> Self {
        #[cfg(unix)]
        let is_root = rustix::process::geteuid().is_root();
        #[cfg(not(unix))]
        let is_root = false;
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        Self { is_root, ..std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))).collect() }
    }

    /// An empty variable counts as unset, since that is what Compose and unit files make of a missing one.
    pub fn get(&self, name: &str) -> Option<&str> {
        let value = self.variables.get(&spelled(name.to_owned()))?;
        Some(text::trim(value)).filter(|value| !value.is_empty())
    }

    /// A file that systemd provides through `LoadCredential=` and its kin.
    pub fn credential(&self, name: &str) -> Option<PathBuf> {
        Some(Path::new(self.get("CREDENTIALS_DIRECTORY")?).join(name)).filter(|path| path.exists())
    }

    /// The first that exists of the user's own file and the machine's.
    pub fn default_config(&self) -> Option<PathBuf> {
        let own = self.user_dir("XDG_CONFIG_HOME", ".config").map(|dir| dir.join("cairn"));
        let machine = self.program_data().unwrap_or_else(|| "/etc/cairn".into());
        // A file that cannot even be looked for is kept, so that reading it names the cause.
        let machine = Some(machine.join("agent.yaml")).filter(|path| path.try_exists().unwrap_or(true));
        own.map(|dir| dir.join("agent.yaml")).filter(|path| path.exists()).or(machine)
    }

    pub fn default_state_dir(&self) -> PathBuf {
        let from_systemd = self.get("STATE_DIRECTORY").and_then(|list| list.split(':').next()).map(PathBuf::from);
        from_systemd
            .or_else(|| self.program_data().map(|dir| dir.join("state")))
            .or_else(|| self.user_dir("XDG_STATE_HOME", ".local/state").map(|dir| dir.join("cairn-agent")))
            .unwrap_or_else(|| "/var/lib/cairn-agent".into())
    }

    fn user_dir(&self, variable: &str, below_home: &str) -> Option<PathBuf> {
        let named = self.get(variable).map(PathBuf::from);
        named.or_else(|| self.get("HOME").map(|home| Path::new(home).join(below_home))).filter(|_| !self.is_root)
    }

    pub fn program_data(&self) -> Option<PathBuf> {
        cfg!(windows).then(|| Path::new(self.get("ProgramData").unwrap_or(r"C:\ProgramData")).join("Cairn"))
    }
}

impl<T: Into<String>> FromIterator<(T, T)> for Environment {
    fn from_iter<I: IntoIterator<Item = (T, T)>>(pairs: I) -> Self {
        let variables = pairs.into_iter().map(|(name, value)| (spelled(name.into()), value.into())).collect();
        Self { variables, is_root: false }
    }
}

/// Windows ignores the case of a variable's name.
fn spelled(name: String) -> String {
    if cfg!(windows) { name.to_ascii_uppercase() } else { name }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_user_gets_a_state_directory_of_its_own() {
        let state_dir = |is_root, variables: &[(&str, &str)]| {
            Environment { is_root, ..variables.iter().copied().collect() }.default_state_dir()
        };
        assert_eq!(state_dir(true, &[("HOME", "/root")]), Path::new("/var/lib/cairn-agent"));
        assert_eq!(state_dir(false, &[("HOME", "/home/a")]), Path::new("/home/a/.local/state/cairn-agent"));
        assert_eq!(state_dir(false, &[("HOME", "/home/a"), ("XDG_STATE_HOME", "/s")]), Path::new("/s/cairn-agent"));
        assert_eq!(state_dir(false, &[("STATE_DIRECTORY", "/var/lib/a:/var/lib/b")]), Path::new("/var/lib/a"));
    }
}
