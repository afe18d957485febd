//! What a temperature means: whether it is a reading at all, and from where on it is too hot.

use super::Temperature;

/// For a sensor that names no limit.
const WARNING: f64 = 85.0;
const CRITICAL: f64 = 95.0;
/// The top of a signed byte, with its fractions. An open diode reads this, and a limit that was never set.
const FULL_SCALE: std::ops::RangeInclusive<f64> = 127.0..=128.0;

impl Temperature {
    pub const HARD_DISK: &str = "hard_disk";
    pub const SSD: &str = "ssd";
    pub const THERMAL_ZONE: &str = "thermal_zone";

    /// Whether `celsius` is what a sensor gives when it measures nothing.
    pub fn is_placeholder(&self) -> bool {
        let Some(celsius) = self.celsius else { return false };
        let is_open = FULL_SCALE.contains(&celsius) && self.own_critical().is_none_or(|limit| limit < celsius);
        // The zone of this type has two alarms and no thermometer. Its driver makes up a figure while neither rings.
        let is_made_up = self.sensor.as_deref() == Some("PMIC-Die") && celsius == 100.0;
        is_open || is_made_up || !(-60.0..=200.0).contains(&celsius)
    }

    /// The temperatures at which this sensor is worth a warning, and a critical alert.
    pub fn levels(&self) -> [f64; 2] {
        // A report without kinds still has the driver's name.
        let is_drive = self.sensor.as_deref().is_some_and(|name| name.starts_with("drivetemp "));
        match self.kind.as_deref().or(is_drive.then_some(Self::HARD_DISK)) {
            // Hard disks name anything from 40 to 70 °C as their most.
            Some(Self::HARD_DISK) => self.drive_levels(60.0, [55.0, 60.0], 70.0),
            Some(Self::SSD) => self.drive_levels(70.0, [60.0, WARNING], CRITICAL),
            // A zone's critical trip cuts the power, and throttling begins far below it.
            Some(Self::THERMAL_ZONE) => self.chip_levels(25.0),
            _ => self.chip_levels(15.0),
        }
    }

    fn drive_levels(&self, usual: f64, [least, most]: [f64; 2], highest: f64) -> [f64; 2] {
        let stated = |limit: Option<f64>| limit.filter(|limit| *limit >= 40.0);
        let warning = stated(self.max_celsius).unwrap_or(usual).max(least).min(most);
        [warning, stated(self.critical_celsius).unwrap_or(warning + 10.0).max(warning + 5.0).min(highest)]
    }

    /// `margin` is how far below the critical limit a warning may begin.
    fn chip_levels(&self, margin: f64) -> [f64; 2] {
        let max = self.max_celsius.filter(|max| (50.0..125.0).contains(max));
        let Some(limit) = self.own_critical() else {
            // On its own, a low `max` is mostly a driver's default or the point where a fan starts.
            let warning = max.unwrap_or(WARNING).max(WARNING);
            return [warning, CRITICAL.max(warning + 10.0)];
        };
        let stated = max.filter(|max| *max < limit).unwrap_or(WARNING.min(limit - 5.0));
        let warning = stated.max(limit - margin);
        [warning, (limit - 5.0).max(warning + 5.0).min(limit)]
    }

    fn own_critical(&self) -> Option<f64> {
        self.critical_celsius.filter(|limit| (60.0..=150.0).contains(limit) && !FULL_SCALE.contains(limit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_follow_the_kind_and_the_limits_that_can_be_believed() {
        let cases = [
            (None, None, None, [85.0, 95.0]),
            (None, Some(80.0), Some(100.0), [85.0, 95.0]),
            (None, Some(100.0), Some(100.0), [85.0, 95.0]),
            (None, Some(75.0), Some(80.0), [75.0, 80.0]),
            (None, None, Some(85.0), [80.0, 85.0]),
            (None, None, Some(110.0), [95.0, 105.0]),
            (None, Some(70.0), None, [85.0, 95.0]),
            (None, Some(127.0), Some(127.0), [85.0, 95.0]),
            (None, Some(-65.0), Some(20.8), [85.0, 95.0]),
            (Some("thermal_zone"), None, Some(110.0), [85.0, 105.0]),
            (Some("thermal_zone"), Some(120.0), Some(140.0), [120.0, 135.0]),
            (Some("thermal_zone"), Some(120.0), None, [120.0, 130.0]),
            (Some("hard_disk"), None, None, [60.0, 70.0]),
            (Some("hard_disk"), Some(40.0), Some(60.0), [55.0, 60.0]),
            (Some("hard_disk"), Some(70.0), Some(85.0), [60.0, 70.0]),
            (Some("hard_disk"), Some(0.0), Some(0.0), [60.0, 70.0]),
            (Some("ssd"), None, None, [70.0, 80.0]),
        ];
        for (kind, max_celsius, critical_celsius, levels) in cases {
            let sensor =
                Temperature { kind: kind.map(Into::into), max_celsius, critical_celsius, ..Default::default() };
            assert_eq!(sensor.levels(), levels, "{sensor:?}");
        }
    }

    #[test]
    fn only_the_figures_that_stand_for_none_are_placeholders() {
        let is = |name: &str, celsius, critical_celsius| {
            Temperature { sensor: Some(name.into()), celsius: Some(celsius), critical_celsius, ..Default::default() }
                .is_placeholder()
        };
        assert!([127.0, 127.9, -128.0, 255.0, -273.2].into_iter().all(|celsius| is("a", celsius, Some(127.0))));
        assert!([0.0, -40.0, 100.0, 126.0].into_iter().all(|celsius| !is("a", celsius, None)));
        assert!(!is("a", 127.0, Some(150.0)), "a part that is made for such heat");
        assert!(is("PMIC-Die", 100.0, None) && !is("PMIC-Die", 120.0, None));
    }
}
