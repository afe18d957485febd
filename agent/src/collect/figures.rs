//! Arithmetic that every collector shares. Figures are rounded, since further digits are noise that does not compress.

use cairn_protocol::report::Disk;

pub fn round(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale
}

/// `None` if `whole` is zero.
pub fn percent(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| round(part.min(whole) as f64 / whole as f64 * 100.0, 2))
}

pub fn per_second(count: u64, elapsed_ms: i64, decimals: i32) -> Option<f64> {
    (elapsed_ms > 0).then(|| round(count as f64 * 1000.0 / elapsed_ms as f64, decimals))
}

/// The sizes of a volume, with its fullness as `df` has it.
pub fn disk_of_size(total: u64, used: u64, available: u64) -> Disk {
    Disk {
        total_bytes: Some(total),
        used_bytes: Some(used),
        available_bytes: Some(available),
        used_pct: percent(used, used.saturating_add(available)),
        ..Disk::default()
    }
}

/// Numbers a repeated name, since a series is known by its name alone.
#[cfg(not(windows))]
pub fn unique_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2u32..).map(|number| format!("{name} #{number}"));
    std::iter::once(name.to_owned()).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

/// Unplugged and broken sensors give values such as -273, -128 and 255.
#[cfg(not(any(target_os = "linux", windows)))]
pub fn plausible_celsius(celsius: f64) -> Option<f64> {
    (-60.0..=200.0).contains(&celsius).then(|| round(celsius, 1))
}
