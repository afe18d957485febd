//! Failed systemd units. systemd keeps that state in no file, so this asks `systemctl`.

use std::time::Duration;

use super::{
    Root,
    tool::{self, Tool},
    unit_recoveries::{PROPERTIES, Recoveries},
};

const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Systemd {
    tool: Tool,
    pub recoveries: Recoveries,
}

impl Systemd {
    /// `None` where systemd is not running, or belongs to a host that the agent only looks into.
    pub fn failed_units(&mut self, root: &Root) -> Result<Option<Vec<String>>, String> {
        if !root.is_own() || !root.has("run/systemd/system") {
            return Ok(None);
        }
        let listing = ["list-units", "--state=failed", "--plain", "--full", "--no-legend", "--no-pager"];
        let failed = unit_names(&self.systemctl(&listing, &[])?);
        let left = self.recoveries.left(&failed);
        let shown = if left.is_empty() { String::new() } else { self.systemctl(&["show", PROPERTIES, "--"], &left)? };
        Ok(Some(self.recoveries.note(failed, &shown)))
    }

    fn systemctl(&mut self, arguments: &[&str], units: &[String]) -> Result<String, String> {
        self.tool
            .output(tool::command("systemctl").args(arguments).args(units), PATIENCE)
            .map_err(|error| format!("systemctl: {error}"))
    }
}

/// Some versions put a bullet before the name even with `--plain`.
fn unit_names(listing: &str) -> Vec<String> {
    let name = |line: &str| line.split_whitespace().take(2).find(|word| word.contains('.')).map(str::to_owned);
    listing.lines().filter_map(name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_with_or_without_a_bullet() {
        let listing = "a.service loaded failed failed A v1.2\n● b@x.mount loaded failed failed B\n\n";
        assert_eq!(unit_names(listing), ["a.service", "b@x.mount"]);
    }
}
