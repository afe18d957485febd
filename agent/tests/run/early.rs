use std::fs;

use crate::{
    agent::{Agent, eventually},
    hub::{Answer, Hub},
};

/// A report an hour, a sample and a poll a second, and a level for the load.
const RECEIPT: &str = r#"{"host": "box", "received_at": "2026-01-01T00:00:00Z", "now": "2026-01-01T00:00:00Z",
    "directives": {"sample_seconds": 1, "report_seconds": 3600, "poll_seconds": 1,
                   "thresholds": [{"metric": "load.one", "level": 4}]}}"#;

#[test]
fn a_crossing_and_a_new_disk_are_reported_long_before_the_interval_ends() {
    let hub = Hub::start(|_| Answer::Raw("200 OK", RECEIPT));
    let mut agent = Agent::new(&hub.url());
    let root = agent.path("root");
    let write = |file: &str, text: &str| {
        fs::write(root.join("draft"), text).unwrap();
        fs::rename(root.join("draft"), root.join(file)).unwrap();
    };
    let set_load = |load: f64| write("proc/loadavg", &format!("{load} 0 0 1/1 1\n"));
    let reports = || Vec::from_iter(hub.calls().into_iter().map(|call| call.report).filter(|it| it.has_state()));
    let loads = || Vec::from_iter(reports().into_iter().map(|report| report.load.unwrap().one.unwrap()));
    fs::create_dir_all(root.join("proc/self")).unwrap();
    write("proc/self/mountinfo", "");
    set_load(1.0);
    agent.start(&["--root", "root", "--disabled-collectors", "processes"]);
    eventually("the first report", || loads() == [1.0]);

    set_load(4.5);
    eventually("the way up", || loads() == [1.0, 4.5]);
    set_load(3.99);
    let calls = hub.calls().len();
    eventually("three polls", || hub.calls().len() >= calls + 3);
    set_load(2.0);
    eventually("the way down, and nothing for the wobble", || loads() == [1.0, 4.5, 2.0]);

    write("proc/self/mountinfo", "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n");
    eventually("the disk", || reports().get(3).is_some_and(|report| report.disks.as_ref().unwrap().len() == 1));
}
