use std::{fs, os::unix::fs::PermissionsExt};

use cairn_protocol::delivery::{Delivery, ReportInterval};

use crate::{
    agent::{Agent, eventually},
    hub::{Answer, EACH_SECOND, Hub},
};

fn deliveries(hub: &Hub) -> Vec<Delivery> {
    hub.calls().into_iter().filter_map(|call| call.report.delivery).collect()
}

#[test]
fn a_running_agent_says_its_interval_and_a_single_run_does_not() {
    let hub = Hub::start(|_| EACH_SECOND);
    let mut agent = Agent::new(&hub.url());
    agent.once(&[]).unwrap();
    agent.start(&["--report-seconds", "3600"]);
    eventually("a report", || deliveries(&hub).len() == 2);
    let intervals = Vec::from_iter(deliveries(&hub).iter().map(|delivery| delivery.interval));
    assert_eq!(intervals, [None, Some(ReportInterval { seconds: 3600, is_own: true })]);
}

#[test]
fn only_a_reboot_is_announced_and_a_hub_that_hangs_does_not_hold_it_up() {
    let cases = [
        ("", false, false),
        ("7 poweroff.target start waiting", false, false),
        ("7 reboot.target start waiting", false, true),
        ("", true, true),
    ];
    for (jobs, is_marked, is_announced) in cases {
        let hub = Hub::start(|_| Answer::Hang);
        let mut agent = Agent::new(&hub.url());
        fs::create_dir_all(agent.path("root/proc/self")).unwrap();
        fs::create_dir_all(agent.path("root/run/systemd/system")).unwrap();
        fs::write(agent.path("systemctl"), format!("#!/bin/sh\n[ \"$1\" = list-jobs ] && echo '{jobs}'")).unwrap();
        fs::set_permissions(agent.path("systemctl"), fs::Permissions::from_mode(0o755)).unwrap();
        if is_marked {
            fs::write(agent.path("root/run/cairn-agent.rebooting"), "").unwrap();
        }
        agent.start(&["--root", "root", "--timeout-seconds", "600"]);
        eventually("a report", || deliveries(&hub).len() == 1);
        assert!(agent.terminate());
        let said = Vec::from_iter(deliveries(&hub).iter().map(|it| (it.report_seq, it.rebooting)));
        assert_eq!(said, [(1, false), (2, true)][..=usize::from(is_announced)], "{jobs}");
    }
}
