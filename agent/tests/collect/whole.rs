use std::{net::UdpSocket, process::Command};

use cairn_agent::{
    collect::{Sampler, Scanner, combine},
    settings::collect::{Options, Part},
};
use cairn_fakes::fixture::{Fixture, at, problems};
use cairn_protocol::report::Report;
use serde_json::{Value, json};
use strum::VariantArray;

const FILES: [(&str, &str); 11] = [
    ("etc/hostname", "# set by the installer\nbox\n"),
    ("etc/os-release", "NAME=Debian\nPRETTY_NAME=\"Debian GNU/Linux 12\"\n"),
    ("proc/sys/kernel/osrelease", "6.1.0\n"),
    ("proc/uptime", "1234.56 99.00\n"),
    ("proc/loadavg", "0.50 0.25 0.10 1/99 7\n"),
    ("proc/stat", "cpu  1 2 3 4 5 6 7 8 0 0\ncpu0 1 2 3 4\n"),
    (
        "proc/meminfo",
        "MemTotal: 4 kB\nMemAvailable: 3 kB\nMemFree: 1 kB\nCached: 1 kB\nSwapTotal: 2 kB\nSwapFree: 1 kB\n",
    ),
    ("proc/self/mountinfo", "1 1 8:1 / / rw - ext4 /dev/sda1 rw\n"),
    ("proc/diskstats", "8 0 sda 1 2 3 4 5 6 7 8 9 10 11\n"),
    ("proc/net/dev", "eth0: 1 2 3 4 5 6 7 8 9 10\n"),
    ("proc/1/stat", "1 (init) S 0 1 1 0 -1 0 0 0 0 0 7 7 0 0 20 0 1 0 5 999 3 0\n"),
];

fn ordinary_host() -> Fixture {
    let host = Fixture::default();
    for (file, text) in FILES {
        host.write(file, text);
    }
    host
}

fn report(options: &Options) -> Report {
    combine(Sampler::new(options).sample(at(0)), Scanner::new(options).scan(), None)
}

fn collect(arguments: &[&str]) -> Value {
    let output = Command::new(env!("CARGO_BIN_EXE_cairn-agent")).env_clear().arg("collect").args(arguments).output();
    serde_json::from_slice(&output.unwrap().stdout).unwrap()
}

#[test]
fn collect_prints_a_fixture_as_it_is() {
    let host = ordinary_host();
    let printed = collect(&["--root", host.options().root.to_str().unwrap()]);
    assert_eq!(printed["host"], "box");
    assert_eq!([&printed["os"]["name"], &printed["os"]["kernel"]], ["Debian GNU/Linux 12", "6.1.0"]);
    assert_eq!(printed["uptime_seconds"], 1234);
    assert_eq!(printed["load"], json!({"one": 0.5, "five": 0.25, "fifteen": 0.1}));
    assert_eq!(printed["cpu"], json!({"cores": 1}));
    assert_eq!(printed["memory"], json!({"total_bytes": 4096, "used_bytes": 1024, "available_bytes": 3072}));
    assert_eq!(printed["agent"]["version"], cairn_agent::VERSION);
    for absent in ["delivery", "problems", "failed_units", "containers"] {
        assert_eq!(printed.get(absent), None);
    }
}

#[test]
fn collect_shows_a_cpu_figure_on_a_live_machine() {
    let printed = collect(&["--disabled-collectors", "disks,failed_units,containers"]);
    assert!((0.0..=100.0).contains(&printed["cpu"]["used_pct"].as_f64().unwrap()));
}

#[test]
fn the_files_that_a_live_machine_keeps_open_give_fresh_figures_in_every_sample() {
    let (mut sampler, socket) = (Sampler::new(&Options::default()), UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut before = 0;
    for second in 0..45 {
        socket.send_to(&[0; 100], socket.local_addr().unwrap()).unwrap();
        let sample = sampler.sample(at(second));
        assert!(sample.memory.is_some() && sample.cpu.is_some() && sample.disks.is_some(), "{sample:?}");
        let loopback = sample.network.unwrap().into_iter().find(|it| it.name.as_deref() == Some("lo")).unwrap();
        assert_eq!(loopback.up, Some(true));
        assert!(loopback.tx_total_bytes.unwrap() >= before + 100);
        before = loopback.tx_total_bytes.unwrap();
    }
}

#[test]
fn a_collector_that_fails_costs_only_its_own_part() {
    let host = ordinary_host();
    host.write("proc/meminfo", "MemTotal: lots\n");
    let report = report(&host.options());
    assert_eq!((&report.memory, report.problems.as_ref().unwrap().len()), (&None, 1));
    assert!(problems(&report, "memory")[0].ends_with("proc/meminfo"));
    assert!(report.cpu.is_some() && report.disks.is_some() && report.network.is_some());
}

#[test]
fn a_collector_that_is_off_is_absent_and_no_problem() {
    let host = ordinary_host();
    let everything = json!(report(&host.options()));
    for part in Part::VARIANTS.iter().copied().filter(|part| ![Part::FailedUnits, Part::Containers].contains(part)) {
        let without = json!(report(&Options { disabled: vec![part], ..host.options() }));
        assert!(everything.get(part.name()).is_some(), "{part:?}");
        assert_eq!((without.get(part.name()), without.get("problems")), (None, None), "{part:?}");
    }
}

#[test]
fn a_busy_host_is_trimmed_and_keeps_its_real_interface() {
    let host = ordinary_host();
    let names = (0..300).map(|n| format!("veth{n}")).chain(["eth0".to_owned()]);
    host.write("proc/net/dev", names.map(|name| name + ": 1 2 3 4 5 6 7 8 9\n").collect::<String>());
    let report = report(&host.options()).within_limits().unwrap();
    assert_eq!(problems(&report, "network"), ["cut from 301 entries to the limit of 256"]);
    assert_eq!(report.network.unwrap()[0].name.as_deref(), Some("eth0"));
}

#[test]
fn sensors_get_unique_names_and_broken_ones_are_left_out() {
    let host = Fixture::default();
    let files = [
        ("hwmon/hwmon0/name", "nvme"),
        ("hwmon/hwmon0/temp1_input", "38850"),
        ("hwmon/hwmon0/temp1_label", "Composite"),
        ("hwmon/hwmon0/temp1_crit", "84000"),
        ("hwmon/hwmon0/temp2_input", "-273150"),
        ("hwmon/hwmon1/name", "nvme"),
        ("hwmon/hwmon1/temp1_input", "41000"),
        ("hwmon/hwmon1/temp1_label", "Composite"),
        ("hwmon/hwmon2/name", "cpu_thermal"),
        ("hwmon/hwmon2/temp1_input", "50000"),
        ("thermal/thermal_zone0/type", "cpu-thermal"),
        ("thermal/thermal_zone0/temp", "50000"),
        ("thermal/thermal_zone1/type", "gpu-thermal"),
        ("thermal/thermal_zone1/temp", "-5000"),
    ];
    for (file, text) in files {
        host.write(&format!("sys/class/{file}"), format!("{text}\n"));
    }
    let expected = json!([
        {"sensor": "nvme Composite", "celsius": 38.9, "critical_celsius": 84.0},
        {"sensor": "nvme Composite #2", "celsius": 41.0},
        {"sensor": "cpu_thermal temp1", "celsius": 50.0},
        {"sensor": "gpu-thermal", "celsius": -5.0},
    ]);
    assert_eq!(json!(report(&host.options()).temperatures), expected);
}

#[test]
fn mangled_files_never_give_an_impossible_report() {
    let oddities = ["18446744073709551615", "0", "-1", "NaN", "inf", "1e400", "", "é", ")", "\\7", "\n"];
    let host = Fixture::default();
    let (mut sampler, mut scanner) = (host.sampler(), Scanner::new(&host.options()));
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        for (file, text) in FILES {
            let mangle = |word| if random.u8(..5) == 0 { random.choice(oddities).unwrap() } else { word };
            host.write(file, text.split(' ').map(mangle).collect::<Vec<_>>().join(" "));
        }
        let report = combine(sampler.sample(at(seed as i64 / 2)), scanner.scan(), None);
        for (series, value) in cairn_protocol::series::values_of(&report) {
            let limit = if series.contains("_pct") { 100.0 } else { f64::MAX };
            assert!((0.0..=limit).contains(&value.unwrap()), "seed {seed}: {series}");
        }
        // JSON has no NaN, so one would come back as an absent value.
        assert_eq!(serde_json::from_value::<Report>(json!(report)).unwrap(), report, "seed {seed}");
    }
}
