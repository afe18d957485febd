//! Tells a failed unit that has recovered from one that was only reset or removed. Both leave systemd's list.

use cairn_protocol::limits::MAX_DEVICES;

/// What `systemctl show` is asked for.
pub const PROPERTIES: &str = "--property=Id,ActiveState,ExecMainCode,ExecMainStatus";

#[derive(Default)]
pub struct Recoveries {
    failed: Vec<String>,
    /// Oldest first. They stay listed, since the report that first names one may be lost.
    pub recovered: Vec<String>,
}

impl Recoveries {
    /// The units that were failed, and are not in this list.
    pub fn left(&self, failed: &[String]) -> Vec<String> {
        self.failed.iter().filter(|unit| !failed.contains(unit)).cloned().collect()
    }

    /// `shown` is what `systemctl show` says of those that [left](Self::left). Returns the failed units, with those
    /// that are being tried again, since they may yet fail.
    pub fn note(&mut self, mut failed: Vec<String>, shown: &str) -> Vec<String> {
        for block in shown.split("\n\n") {
            let property = |name: &str| block.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
            let Some(unit) = property("Id") else { continue };
            match (property("ActiveState"), property("ExecMainCode"), property("ExecMainStatus")) {
                (Some("activating" | "failed"), ..) => failed.push(unit.into()),
                // The code 1 is CLD_EXITED: a job that has run to its end.
                (Some("active" | "reloading"), ..) | (Some("inactive"), Some("1"), Some("0")) => {
                    self.recovered.push(unit.into());
                }
                _ => {}
            }
        }
        self.recovered.retain(|unit| !failed.contains(unit));
        self.recovered.drain(..self.recovered.len().saturating_sub(MAX_DEVICES));
        self.failed.clone_from(&failed);
        failed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_unit_that_runs_or_has_succeeded_has_recovered() {
        let units = [
            ("runs", "active", 0, 0),
            ("done", "inactive", 1, 0),
            ("reset", "inactive", 1, 3),
            ("removed", "inactive", 0, 0),
            ("retried", "activating", 1, 3),
        ];
        let show = |(id, state, code, status)| {
            format!("ExecMainCode={code}\nExecMainStatus={status}\nId={id}\nActiveState={state}\n")
        };
        let mut recoveries = Recoveries::default();
        recoveries.note(units.map(|unit| unit.0.to_owned()).into(), "");
        assert_eq!(recoveries.left(&["runs".into()]), ["done", "reset", "removed", "retried"]);
        assert_eq!(recoveries.note(Vec::new(), &units.map(show).join("\n")), ["retried"]);
        assert_eq!(recoveries.recovered, ["runs", "done"]);
        recoveries.note(vec!["runs".into()], "");
        assert_eq!(recoveries.recovered, ["done"]);
    }
}
