//! The processes that use most of the machine, as the details of an alert.

use cairn_model::figures::bytes;
use cairn_protocol::report::{Process, Report};

const NAMED: usize = 5;

pub fn top_by_cpu(report: &Report) -> Vec<String> {
    let listed = report.processes.as_ref().and_then(|all| all.by_cpu.as_deref());
    top(listed, |process| process.cpu_pct.filter(|pct| *pct >= 0.5).map(|pct| (pct, format!("{pct:.0}% CPU"))))
}

pub fn top_by_memory(report: &Report) -> Vec<String> {
    let listed = report.processes.as_ref().and_then(|all| all.by_memory.as_deref());
    top(listed, |process| process.memory_bytes.map(|used| (used as f64, bytes(used))))
}

/// `usage` gives a process's figure, and that figure in words.
fn top(listed: Option<&[Process]>, usage: impl Fn(&Process) -> Option<(f64, String)>) -> Vec<String> {
    let line = |process: &Process| {
        let (name, (figure, words)) = (process.name.as_deref()?, usage(process)?);
        let pid = process.pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default();
        Some((figure, format!("{name:.64}{pid}: {words}")))
    };
    let mut lines: Vec<_> = listed.into_iter().flatten().filter_map(line).collect();
    lines.sort_by(|one, other| other.0.total_cmp(&one.0));
    lines.into_iter().take(NAMED).map(|(_, line)| line).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn the_greediest_come_first_and_the_idle_are_left_out() {
        let report = from_value(json!({"processes": {
            "by_cpu": [{"name": "sshd", "cpu_pct": 0.1}, {"name": "db", "cpu_pct": 4}, {"name": "ffmpeg", "pid": 7, "cpu_pct": 93.2}],
            "by_memory": Vec::from_iter((1..9).map(|nth| json!({"name": "java", "memory_bytes": nth << 20}))),
        }}));
        let report: Report = report.unwrap();
        assert_eq!(top_by_cpu(&report), ["ffmpeg (pid 7): 93% CPU", "db: 4% CPU"]);
        assert_eq!(top_by_memory(&report), [8, 7, 6, 5, 4].map(|mib| format!("java: {}", bytes(mib << 20))));
        assert!(top_by_cpu(&Report::default()).is_empty());
    }
}
