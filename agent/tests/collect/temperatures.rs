use cairn_agent::collect::Scanner;
use cairn_fakes::fixture::{Fixture, problems};
use serde_json::json;

/// Each line is a file under `sys/class` and what it holds.
fn host_with(files: &str) -> Fixture {
    let host = Fixture::default();
    for (file, text) in files.lines().filter_map(|line| line.trim().split_once(' ')) {
        host.write(&format!("sys/class/{file}"), format!("{text}\n"));
    }
    host
}

#[test]
fn a_sensor_that_measures_nothing_is_named_and_keeps_its_number() {
    let host = host_with(
        "hwmon/hwmon0/name lm90
         hwmon/hwmon0/temp1_input 127000
         hwmon/hwmon0/temp2_input 99000
         hwmon/hwmon0/temp2_fault 1
         hwmon/hwmon0/temp3_input 99000
         hwmon/hwmon0/temp3_enable 0
         hwmon/hwmon0/temp4_input -128000
         hwmon/hwmon1/name lm90
         hwmon/hwmon1/temp1_input 40000
         hwmon/hwmon1/temp1_fault 0
         hwmon/hwmon1/temp1_enable 1
         hwmon/hwmon1/temp2_input none
         thermal/thermal_zone0/type PMIC-Die
         thermal/thermal_zone0/temp 100000",
    );
    let report = Scanner::new(&host.options()).scan();
    assert_eq!(json!(report.temperatures), json!([{"sensor": "lm90 temp1 #2", "celsius": 40.0}]));
    let said = problems(&report, "temperatures");
    let named = Vec::from_iter(said.iter().map(|it| it.split_once(" is left out: ").unwrap().0));
    assert_eq!(named, ["lm90 temp1", "lm90 temp2", "lm90 temp3", "lm90 temp4", "lm90 temp2 #2", "PMIC-Die"]);
    assert_eq!(said[1], "lm90 temp2 is left out: it is faulty");
}

#[test]
fn chips_without_a_name_or_with_their_files_on_the_device_are_read() {
    let host = host_with(
        "hwmon/hwmon0/temp1_input 55000
         hwmon/hwmon0/temp1_max 65261850
         hwmon/hwmon1/device/name applesmc
         hwmon/hwmon1/device/temp1_input 44000
         hwmon/hwmon1/device/temp1_max 90000",
    );
    let expected = json!([
        {"sensor": "hwmon temp1", "celsius": 55.0},
        {"sensor": "applesmc temp1", "celsius": 44.0, "max_celsius": 90.0},
    ]);
    assert_eq!(json!(Scanner::new(&host.options()).scan().temperatures), expected);
}

#[test]
fn a_zone_gives_its_trips_to_its_chip_and_its_namesake_is_kept() {
    let host = host_with(
        "hwmon/hwmon0/name soc_thermal
         hwmon/hwmon0/temp1_input 50000
         thermal/thermal_zone0/type soc-thermal
         thermal/thermal_zone0/temp 50000
         thermal/thermal_zone0/trip_point_0_type active
         thermal/thermal_zone0/trip_point_0_temp 55000
         thermal/thermal_zone0/trip_point_1_type critical
         thermal/thermal_zone0/trip_point_1_temp 102000
         thermal/thermal_zone0/trip_point_2_type passive
         thermal/thermal_zone0/trip_point_2_temp 97000
         thermal/thermal_zone1/type soc-thermal
         thermal/thermal_zone1/temp 60000",
    );
    let expected = json!([
        {"sensor": "soc_thermal temp1", "kind": "thermal_zone", "celsius": 50.0, "max_celsius": 97.0, "critical_celsius": 102.0},
        {"sensor": "soc-thermal", "celsius": 60.0},
    ]);
    assert_eq!(json!(Scanner::new(&host.options()).scan().temperatures), expected);
}

#[test]
fn a_hard_disk_is_asked_only_just_after_it_has_moved_data() {
    let host = host_with(
        "hwmon/hwmon0/name drivetemp
         hwmon/hwmon0/temp1_input 68000
         hwmon/hwmon0/device/block/sda/queue/rotational 1
         hwmon/hwmon1/name drivetemp
         hwmon/hwmon1/temp1_input 35000
         hwmon/hwmon1/device/block/sdb/queue/rotational 0",
    );
    let mut scanner = Scanner::new(&host.options());
    let mut after = |requests: u32, sectors: u32| {
        host.write("sys/block/sda/stat", format!("  {requests} 0 {sectors} 0 5 0 40 0 0 0 0\n"));
        json!(scanner.scan().temperatures)
    };
    let ssd = json!({"sensor": "drivetemp temp1 #2", "kind": "ssd", "device": "sdb", "celsius": 35.0});
    let idle = json!([{"sensor": "drivetemp temp1", "kind": "hard_disk", "device": "sda", "idle": true}, ssd]);
    assert_eq!(after(1, 8), idle);
    assert_eq!(after(2, 16)[0]["celsius"], 68.0);
    assert_eq!(after(3, 16), idle, "a request without data");
    host.write("sys/class/hwmon/hwmon0/device/power/runtime_status", "suspended\n");
    assert_eq!(after(4, 24), idle);
}
