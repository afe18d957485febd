//! Temperatures, from hwmon chips and from thermal zones that no chip stands for.

use std::fs;

use cairn_protocol::{iter::IterExt, report::Temperature};

use super::Root;
use crate::collect::figures::{plausible_celsius, unique_name};

pub fn read(root: &Root) -> Vec<Temperature> {
    let mut found = Vec::<Temperature>::new();
    let celsius = |file: &str| plausible_celsius(root.value::<i32>(file).map(f64::from)? / 1000.0);
    let mut add = |name: &str, reading: f64, critical: Option<f64>| {
        let sensor = unique_name(name, |name| found.iter().any(|it| it.sensor.as_deref() == Some(name)));
        found.push(Temperature { sensor: Some(sensor), celsius: Some(reading), critical_celsius: critical });
    };

    let mut chips = Vec::new();
    for directory in chip_directories(root) {
        let Some(chip) = root.value::<String>(&format!("{directory}/name")) else { continue };
        for file in root.names(&directory) {
            let Some(input) = file.strip_suffix("_input").filter(|input| input.starts_with("temp")) else { continue };
            let Some(reading) = celsius(&format!("{directory}/{file}")) else { continue };
            let label = root.value(&format!("{directory}/{input}_label")).unwrap_or_else(|| input.to_owned());
            let critical = celsius(&format!("{directory}/{input}_crit")).filter(|&critical| critical > 0.0);
            add(&format!("{chip} {label}"), reading, critical);
        }
        chips.push(chip);
    }
    for zone in root.names("sys/class/thermal").iter().filter(|name| name.starts_with("thermal_zone")) {
        let Some(kind) = root.value::<String>(&format!("sys/class/thermal/{zone}/type")) else { continue };
        if !chips.contains(&kind.replace('-', "_"))
            && let Some(reading) = celsius(&format!("sys/class/thermal/{zone}/temp"))
        {
            add(&kind, reading, None);
        }
    }
    found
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
