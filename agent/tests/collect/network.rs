use cairn_fakes::fixture::{Fixture, problems};
use cairn_protocol::report::Traffic;

const MB: u64 = 1_000_000;

/// Each interface has received this many bytes, and sent half as many.
fn table(names: &[&str], bytes: u64) -> String {
    let rows = names.iter().map(|name| format!("{name:>6}:{bytes} 1 0 0 0 0 0 0 {} 1 0 0 0 0 0 0\n", bytes / 2));
    format!("Inter-|   Receive |  Transmit\n face |bytes packets|bytes\n{}", rows.collect::<String>())
}

fn traffic_after_100_mb(names: &[&str], with_devices: &[&str]) -> Traffic {
    let host = Fixture::default();
    for name in with_devices {
        host.write(&format!("sys/class/net/{name}/device/uevent"), "");
    }
    let [_, report] = host.samples("proc/net/dev", [table(names, 2 * MB), table(names, 102 * MB)]);
    assert_eq!(report.network.unwrap().len(), names.len());
    report.traffic.unwrap()
}

#[test]
fn virtual_interfaces_do_not_multiply_traffic() {
    let once = Traffic {
        rx_bytes: Some(100 * MB),
        tx_bytes: Some(50 * MB),
        rx_bytes_per_second: Some(1e7),
        tx_bytes_per_second: Some(5e6),
    };
    let hypervisor = ["lo", "eno1", "vmbr0", "tap100i0", "veth1"];
    assert_eq!(traffic_after_100_mb(&hypervisor, &["eno1"]), once);
    assert_eq!(traffic_after_100_mb(&hypervisor, &[]), once, "without sysfs");
    assert_eq!(traffic_after_100_mb(&["lo", "eth0"], &[]), once, "a guest with only a veth");
    assert_eq!(traffic_after_100_mb(&["uplink", "lan", "uplink.7"], &["uplink"]), once, "a bridge with any name");
    assert_eq!(traffic_after_100_mb(&["eth0", "enP1"], &["eth0", "enP1", "enP1/master"]), once, "a card under a card");
    assert_eq!(traffic_after_100_mb(&["bond0", "eno1", "eno2"], &["eno1", "eno2"]).rx_bytes, Some(200 * MB));
}

#[test]
fn a_reset_makes_no_spike_and_keeps_the_total_right() {
    let tables = [4_999_990_000, 5_000_000_000, 1000, 3000].map(|bytes| table(&["eth0"], bytes));
    let traffic = Fixture::default().samples("proc/net/dev", tables).map(|report| report.traffic.unwrap());
    assert_eq!(traffic.clone().map(|it| it.rx_bytes_per_second), [None, Some(1000.0), None, Some(200.0)]);
    assert_eq!(traffic.iter().filter_map(|it| it.rx_bytes).sum::<u64>(), 13_000);
}

#[test]
fn a_small_step_back_is_not_a_reset() {
    let tables = [5_000_000_000, 4_999_999_990].map(|bytes| table(&["eth0"], bytes));
    let [_, report] = Fixture::default().samples("proc/net/dev", tables);
    assert_eq!(report.traffic.unwrap().rx_bytes, Some(0));
}

#[test]
fn an_interface_that_appears_later_starts_from_a_baseline() {
    let tables = [table(&["lo"], 0), table(&["lo", "eth0"], 900 * MB), table(&["lo", "eth0"], 901 * MB)];
    let [_, appeared, running] = Fixture::default().samples("proc/net/dev", tables);
    let eth0 = &appeared.network.unwrap()[0];
    assert_eq!((eth0.name.as_deref(), eth0.rx_bytes_per_second), (Some("eth0"), None));
    assert_eq!(appeared.traffic.unwrap().rx_bytes, None);
    assert_eq!(running.traffic.unwrap().rx_bytes, Some(MB));
}

/// Each link has a name, a type, the index of its other end if it has one, and a file. The first has the default route.
fn counted_without_a_card(links: &[(&str, u32, Option<u32>, &str)]) -> Vec<String> {
    let host = Fixture::default();
    for (&(name, kind, other_end, file), index) in links.iter().zip(1..) {
        for (file, number) in [("type", kind), ("ifindex", index), ("iflink", other_end.unwrap_or(index)), (file, 1)] {
            host.write(&format!("sys/class/net/{name}/{file}"), format!("{number}\n"));
        }
    }
    let route = |name: &str, mask: &str| format!("{name}\t00000000\t0100000A\t0003\t0\t0\t0\t{mask}\t0\t0\t0\n");
    host.write("proc/net/route", route(links[0].0, "00000000") + &route("pod", "FFFFFFFF"));
    let names = Vec::from_iter(links.iter().map(|link| link.0));
    let [report] = host.samples("proc/net/dev", [table(&names, MB) + "odd0: 1 2\n"]);
    assert!(problems(&report, "network")[0].ends_with("begins with odd0:"));
    report.network.unwrap().into_iter().filter(|it| it.counted == Some(true)).map(|it| it.name.unwrap()).collect()
}

#[test]
fn in_a_container_sysfs_says_which_links_lead_out_whatever_their_names() {
    let links = [
        ("veth0", 1, Some(90), "mtu"),
        ("brazil", 1, Some(91), "mtu"),
        ("self", 772, None, "mtu"),
        ("lan", 1, None, "bridge"),
        ("port", 1, Some(92), "master"),
        ("office", 65534, None, "mtu"),
        ("voice", 1, Some(1), "lower_veth0"),
        ("pod", 1, Some(93), "mtu"),
    ];
    assert_eq!(counted_without_a_card(&links), ["veth0", "brazil"]);
    assert_eq!(counted_without_a_card(&[("tap0", 1, None, "tun_flags"), ("lo", 772, None, "mtu")]), ["tap0"]);
}
