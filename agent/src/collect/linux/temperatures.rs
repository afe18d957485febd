//! Temperatures, from hwmon chips and from thermal zones that no chip stands for.

use std::fs;

use cairn_protocol::{iter::IterExt, report::Temperature};

use super::{Root, spindles::Spindles};
use crate::collect::figures::{round, unique_name};

/// The sensors that measure something, and what is wrong with each of the others.
pub type Readings = (Vec<Temperature>, Vec<String>);

struct Sensor {
    /// All but the reading.
    described: Temperature,
    /// The file that has the reading.
    input: String,
    /// The hwmon chip's name, until a thermal zone has been found to be the same sensor.
    chip: Option<String>,
    /// Why the kernel says that it is not to be read.
    flaw: Option<&'static str>,
    /// The block device, if it is a hard disk's.
    spindle: Option<String>,
    is_suspended: bool,
}

pub fn read(root: &Root, spindles: &mut Spindles) -> Readings {
    let mut sensors = Vec::new();
    for directory in chip_directories(root) {
        add_chip(root, directory, &mut sensors);
    }
    for zone in root.names("sys/class/thermal").iter().filter(|name| name.starts_with("thermal_zone")) {
        add_zone(root, zone, &mut sensors);
    }
    let idle = spindles.idle(root, &Vec::from_iter(sensors.iter().filter_map(|it| it.spindle.as_deref())));

    let (mut found, mut faults, mut names) = (Vec::new(), Vec::new(), Vec::<String>::new());
    for Sensor { mut described, input, flaw, spindle, is_suspended, .. } in sensors {
        // A broken sensor keeps its number, so that its namesake does not take over its history.
        let name = unique_name(&described.sensor.unwrap_or_default(), |name| names.iter().any(|it| it == name));
        described.sensor = Some(name.clone());
        let sensor = match flaw {
            Some(flaw) => Err(flaw.to_owned()),
            None if is_suspended || spindle.is_some_and(|drive| idle.contains(&drive)) => {
                Ok(Temperature { idle: Some(true), ..described })
            }
            None => measure(root, &input, described),
        };
        match sensor {
            Ok(sensor) => found.push(sensor),
            Err(fault) => faults.push(format!("{name} is left out: {fault}")),
        }
        names.push(name);
    }
    (found, faults)
}

fn measure(root: &Root, input: &str, described: Temperature) -> Result<Temperature, String> {
    let celsius = celsius(&root.text(input)?).ok_or_else(|| root.unreadable(input))?;
    let sensor = Temperature { celsius: Some(celsius), ..described };
    if sensor.is_placeholder() {
        Err(format!("it reads {celsius} °C, which stands for no reading"))
    } else {
        Ok(sensor)
    }
}

fn celsius(millidegrees: &str) -> Option<f64> {
    millidegrees.trim().parse().ok().map(|it: i32| round(f64::from(it) / 1000.0, 1))
}

/// A limit that was never set reads as 0, -273 or 65,262 °C.
fn limit(root: &Root, file: &str) -> Option<f64> {
    celsius(&root.text(file).ok()?).filter(|limit| (1.0..=200.0).contains(limit))
}

fn add_chip(root: &Root, own: String, sensors: &mut Vec<Sensor>) {
    let device = format!("{own}/device");
    let name_in = |directory: &str| root.value::<String>(&format!("{directory}/name"));
    // Older drivers keep their files with the device, and some chips have no name.
    let (directory, chip) = match name_in(&own).ok_or_else(|| name_in(&device)) {
        Ok(chip) => (&own, chip),
        Err(Some(chip)) if inputs(root, &own).is_empty() => (&device, chip),
        Err(chip) => (&own, chip.unwrap_or_else(|| "hwmon".to_owned())),
    };
    let is_drive = chip == "drivetemp";
    let block = is_drive.then(|| root.names(&format!("{device}/block")).pop()).flatten();
    let is_solid =
        block.as_ref().is_some_and(|it| root.value(&format!("{device}/block/{it}/queue/rotational")) == Some(0));
    let is_suspended = root.text(&format!("{device}/power/runtime_status")).is_ok_and(|it| it.trim() == "suspended");
    for input in inputs(root, directory) {
        let file = |ending: &str| format!("{directory}/{input}_{ending}");
        let flag = |ending| root.value::<u8>(&file(ending));
        let label = root.value(&file("label")).unwrap_or_else(|| input.clone());
        let is_off = flag("enable") == Some(0) || flag("type") == Some(0);
        let flaw = if is_off { Some("it is turned off") } else { (flag("fault") == Some(1)).then_some("it is faulty") };
        let described = Temperature {
            sensor: Some(format!("{chip} {label}")),
            kind: is_drive.then(|| if is_solid { Temperature::SSD } else { Temperature::HARD_DISK }.to_owned()),
            device: block.clone(),
            max_celsius: limit(root, &file("max")),
            critical_celsius: limit(root, &file("crit")),
            ..Temperature::default()
        };
        let (spindle, is_suspended) = (block.clone().filter(|_| !is_solid), is_drive && is_suspended);
        sensors.push(Sensor { described, input: file("input"), chip: Some(chip.clone()), flaw, spindle, is_suspended });
    }
}

/// `temp1` for `temp1_input`, and so on.
fn inputs(root: &Root, directory: &str) -> Vec<String> {
    let input = |file: &String| file.strip_suffix("_input").filter(|it| it.starts_with("temp")).map(str::to_owned);
    root.names(directory).iter().filter_map(input).collect()
}

fn add_zone(root: &Root, zone: &str, sensors: &mut Vec<Sensor>) {
    let file = |file: &str| format!("sys/class/thermal/{zone}/{file}");
    let name = root.value(&file("type")).unwrap_or_else(|| zone.to_owned());
    let (mut max_celsius, mut critical_celsius) = (None::<f64>, None);
    for nth in 0.. {
        let Some(kind) = root.value::<String>(&file(&format!("trip_point_{nth}_type"))) else { break };
        let Some(trip) = limit(root, &file(&format!("trip_point_{nth}_temp"))) else { continue };
        // The lower trips only start a fan, or the first step of throttling.
        let highest = if kind == "critical" { &mut critical_celsius } else { &mut max_celsius };
        *highest = Some(highest.unwrap_or(trip).max(trip));
    }
    let kind = max_celsius.or(critical_celsius).map(|_| Temperature::THERMAL_ZONE.to_owned());
    // The kernel repeats most zones as a chip of the zone's type, with one sensor for each zone and without the trips.
    let as_chip = Some(name.replace('-', "_"));
    if let Some(Sensor { described, chip, .. }) = sensors.iter_mut().find(|sensor| sensor.chip == as_chip) {
        *chip = None;
        described.kind = described.kind.take().or(kind);
        described.max_celsius = described.max_celsius.or(max_celsius);
        described.critical_celsius = described.critical_celsius.or(critical_celsius);
        return;
    }
    let described = Temperature { sensor: Some(name), kind, max_celsius, critical_celsius, ..Temperature::default() };
    sensors.push(Sensor { described, input: file("temp"), chip: None, flaw: None, spindle: None, is_suspended: false });
}

/// The hwmon directories, in the order of their devices. The hwmon numbers change between boots, and would swap two
/// identical chips.
fn chip_directories(root: &Root) -> Vec<String> {
    let locate = |name| {
        let directory = format!("sys/class/hwmon/{name}");
        let path = root.path(&directory);
        (fs::canonicalize(&path).unwrap_or(path).display().to_string(), directory)
    };
    root.names("sys/class/hwmon").into_iter().map(locate).sorted_by(Ord::cmp).map(|(_, directory)| directory).collect()
}
