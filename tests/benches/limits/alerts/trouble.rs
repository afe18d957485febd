//! From trouble on a host to the channel.

use std::{fs, path::PathBuf, process::Command, time::Instant};

use cairn_tests::{Process, docker_says};
use serde_json::json;

use super::{Site, Timing, image, pause_up_to, run_container, seconds_until};

const TRIES: usize = 4;

pub fn container() -> Vec<Timing> {
    let (site, (images, image)) = (Site::new(json!({})), image());
    let names = Vec::from_iter((0..TRIES).map(|nth| format!("dies-{nth}-{}", images.unique)));
    names.iter().for_each(|name| run_container(name, &image));
    let _agent = site.start_agent();
    let kill = |name: &String| {
        pause_up_to(20);
        let began = Instant::now();
        docker_says(&["kill", name]);
        seconds_until(began, || site.has_told("container_stopped", Some(name)))
    };
    vec![("A container dies", names.iter().map(kill).collect(), 45.0)]
}

/// A small ext4 on a loop device.
struct Mount(PathBuf);

impl Mount {
    fn at(path: PathBuf) -> Self {
        let script = r#"truncate -s 64M "$1.img" && mkfs.ext4 -q -m 0 "$1.img" && mkdir "$1" && mount "$1.img" "$1""#;
        Process::run(Command::new("sh").args(["-c", script, "sh"]).arg(&path).env("PATH", "/usr/sbin:/usr/bin"))
            .succeeded();
        Self(path)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        Process::run(Command::new("umount").arg(&self.0));
    }
}

pub fn disk() -> Vec<Timing> {
    let site = Site::new(json!({}));
    let mounts = Vec::from_iter((0..TRIES).map(|nth| Mount::at(site.machine.path(&format!("disk-{nth}")))));
    let _agent = site.start_agent();
    let fill = |Mount(path): &Mount| {
        pause_up_to(20);
        let began = Instant::now();
        fs::write(path.join("filler"), vec![1; 64 << 20]).unwrap_err();
        seconds_until(began, || site.has_told("disk_space", path.to_str()))
    };
    vec![("A disk passes its level", mounts.iter().map(fill).collect(), 30.0)]
}

pub fn usual_host() -> Vec<Timing> {
    let [late, told] = host_dies(&Site::new(json!({})));
    // An interval may be stretched to 66 s.
    vec![("A host dies: its row is late", vec![late], 75.0), ("A host dies", vec![told], 180.0)]
}

pub fn quick_host() -> Vec<Timing> {
    let tries = (0..3).map(|_| host_dies(&Site::new(json!({"report_seconds": 10})))[1]);
    vec![("The same, reporting every 10 s", tries.collect(), 60.0)]
}

/// Kills the agent just after a report, which is the worst moment.
fn host_dies(site: &Site) -> [f64; 2] {
    let agent = site.start_agent();
    let began = Instant::now();
    agent.signal("KILL");
    let late = seconds_until(began, || site.admin.items("/hosts")[0]["late"] == true);
    [late, seconds_until(began, || site.has_told("host_stale", None))]
}
