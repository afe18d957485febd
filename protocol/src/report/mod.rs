//! The host report: a machine's state at one moment. What is unknown is absent, never 0 and never NaN.

/// Declares a part of the report, in which every field is optional and an unknown one is left off the wire.
macro_rules! part {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $kind:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
        pub struct $name {
            $(
                $(#[$field_doc])*
                #[serde(default, skip_serializing_if = "Option::is_none")]
                pub $field: Option<$kind>,
            )*
        }
    };
}

mod container;
mod heat;
mod machine;
mod managed;
mod size;

pub use container::*;
pub use machine::*;
pub use managed::*;

use crate::{Timestamp, delivery::Delivery};

part! {
    /// The body of `POST /host-report`. `{}` is a valid heartbeat.
    Report {
        /// What the machine calls itself. A host's own token overrides it.
        host: String,
        collected_at: Timestamp,
        agent: Agent,
        os: Os,
        uptime_seconds: u64,
        cpu: Cpu,
        load: Load,
        memory: Memory,
        swap: Swap,
        disks: Vec<Disk>,
        disk_io: Vec<DiskIo>,
        network: Vec<Interface>,
        traffic: Traffic,
        temperatures: Vec<Temperature>,
        processes: Processes,
        /// Names of failed systemd units.
        failed_units: Vec<String>,
        /// Units that had failed, and now run or have succeeded. Where this is given, any other unit that leaves
        /// `failed_units` has not recovered.
        recovered_units: Vec<String>,
        containers: Vec<Container>,
        /// Sent only where the host consents to the command `logs`.
        container_logs: Vec<ContainerLog>,
        guests: Vec<Guest>,
        storage_targets: Vec<StorageTarget>,
        backups: Vec<Backup>,
        recovery: Recovery,
        tunnel: Tunnel,
        #[cfg(feature = "manage")]
        management: crate::orders::Management,
        /// Collectors that failed, and lists that were cut to fit the limits.
        problems: Vec<Problem>,
        delivery: Delivery,
    }
}

part! {
    Agent {
        version: String,
        /// Made at random at first start and kept in the state directory.
        identity: String,
    }
}

part! {
    Problem {
        /// The report field that is missing or incomplete because of it.
        part: String,
        message: String,
    }
}

impl Report {
    /// False for a bare heartbeat or a backlog, which say that the host lives but not how it is.
    pub fn has_state(&self) -> bool {
        let state = Self { host: None, collected_at: None, delivery: None, ..self.clone() };
        state != Self::default()
    }

    /// Whether no problem says that this part is missing or was cut.
    pub fn is_whole(&self, part: &str) -> bool {
        !self.problems.iter().flatten().any(|problem| problem.part.as_deref() == Some(part))
    }

    pub fn is_restoring(&self) -> bool {
        self.recovery.as_ref().is_some_and(|recovery| recovery.restoring == Some(true))
    }

    pub fn note_problem(&mut self, part: &str, message: impl Into<String>) {
        let problem = Problem { part: Some(part.to_owned()), message: Some(message.into()) };
        self.problems.get_or_insert_default().push(problem);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parse(value: serde_json::Value) -> Report {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn unknown_fields_and_nulls_are_not_errors() {
        let report = parse(json!({
            "gpu": [1], "memory": null, "cpu": {"used_pct": 5, "watts": 9},
            "containers": [{"name": "db", "state": "hibernating", "colour": "red"}],
        }));
        assert_eq!(report.cpu.unwrap().used_pct, Some(5.0));
        assert_eq!(report.containers.unwrap()[0].state.as_deref(), Some("hibernating"));
    }

    #[test]
    fn a_missing_list_differs_from_an_empty_one() {
        assert_eq!(serde_json::to_value(parse(json!({"guests": []}))).unwrap(), json!({"guests": []}));
        assert_eq!(serde_json::to_value(parse(json!({"guests": null}))).unwrap(), json!({}));
    }

    #[test]
    fn a_heartbeat_has_no_state() {
        assert!(!parse(json!({"host": "a", "delivery": {"run_id": "r"}})).has_state());
        assert!(parse(json!({"uptime_seconds": 1})).has_state());
    }
}
