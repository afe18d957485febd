//! Formats sizes and durations for people to read.

/// A size in powers of 1024, as `free -h` and `df -h` print it.
pub fn bytes(count: u64) -> String {
    let power = (count.max(1).ilog2() / 10).min(5);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power as usize];
    let value = count as f64 / (1_u64 << (10 * power)) as f64;
    format!("{value:.*} {unit}", usize::from(power > 0 && value < 100.0))
}

/// A duration in its two largest units, such as `3 h 20 min`. From ten minutes on, it has no seconds.
pub fn duration(seconds: u64) -> String {
    match (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60) {
        (0, 0, 0) => format!("{seconds} s"),
        (0, 0, minutes @ ..10) if !seconds.is_multiple_of(60) => format!("{minutes} min {} s", seconds % 60),
        (0, 0, minutes) => format!("{minutes} min"),
        (0, hours, minutes) => format!("{hours} h {minutes} min"),
        (days, hours, _) => format!("{days} d {hours} h"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_change_at_their_edges() {
        assert_eq!([0, 1023, 1024, 250 << 30].map(bytes), ["0 B", "1023 B", "1.0 KiB", "250 GiB"]);
        assert_eq!(
            [59, 60, 150, 601, 3660, 90_000].map(duration),
            ["59 s", "1 min", "2 min 30 s", "10 min", "1 h 1 min", "1 d 1 h"]
        );
    }
}
