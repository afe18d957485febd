//! From what Windows says to what a report means.

/// Summed over the processors, since boot.
#[derive(Clone, Copy, Debug)]
pub struct CpuTimes {
    pub idle: u64,
    pub total: u64,
}

impl CpuTimes {
    /// The busy time and all the time, unless the counters went back.
    pub fn since(self, before: Self) -> Option<(u64, u64)> {
        let total = self.total.checked_sub(before.total)?;
        Some((total.saturating_sub(self.idle.checked_sub(before.idle)?), total))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Adapter {
    pub name: String,
    pub is_hardware: bool,
    /// A driver stacked on another interface, whose bytes it repeats. Each card has several.
    pub is_filter: bool,
    pub is_present: bool,
    pub is_up: bool,
    /// Received and sent.
    pub bytes: [u64; 2],
}

impl Adapter {
    /// Every Windows has a dozen tunnels and WAN miniports that nothing ever uses.
    pub fn is_worth_listing(&self) -> bool {
        self.is_present && !self.is_filter && (self.is_hardware || self.bytes != [0, 0])
    }
}

/// One place for each volume: its letter if it has one, else the shortest.
pub fn roots(volumes: &[Vec<String>], letters: Vec<String>) -> Vec<String> {
    let unclaimed = letters.into_iter().filter(|letter| !volumes.iter().flatten().any(|path| path == letter));
    let chosen = volumes.iter().filter_map(|paths| paths.iter().min_by_key(|path| (path.len(), *path)).cloned());
    let mut roots: Vec<_> = chosen.chain(unclaimed).collect();
    roots.sort();
    roots.dedup();
    roots
}

/// The registry of Windows 11 still says Windows 10.
pub fn os_name(product: &str, release: Option<&str>, build: Option<u32>) -> String {
    const FIRST_BUILD_OF_11: u32 = 22_000;
    let product =
        if build >= Some(FIRST_BUILD_OF_11) { product.replace("Windows 10", "Windows 11") } else { product.into() };
    release.map_or_else(|| product.clone(), |release| format!("{product} {release}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_time_is_part_of_the_total() {
        let times = |idle, total| CpuTimes { idle, total };
        assert_eq!(times(175, 300).since(times(100, 200)), Some((25, 100)));
        assert_eq!(times(201, 300).since(times(100, 200)), Some((0, 100)));
        assert_eq!(times(50, 300).since(times(100, 200)), None);
    }

    #[test]
    fn filters_ghosts_and_unused_tunnels_are_left_out() {
        let card = Adapter { is_present: true, is_hardware: true, ..Adapter::default() };
        let tunnel = Adapter { is_hardware: false, ..card.clone() };
        assert!(card.is_worth_listing() && !tunnel.is_worth_listing());
        assert!(Adapter { bytes: [0, 1], ..tunnel.clone() }.is_worth_listing());
        assert!(!Adapter { bytes: [9, 9], is_filter: true, ..tunnel }.is_worth_listing());
        assert!(!Adapter { is_present: false, ..card }.is_worth_listing());
    }

    #[test]
    fn a_volume_is_listed_once_however_it_is_mounted() {
        let owned = |paths: &[&str]| paths.iter().map(|&path| path.to_owned()).collect::<Vec<_>>();
        let volumes = [owned(&[r"C:\data\", r"D:\"]), owned(&[]), owned(&[r"C:\"]), owned(&[r"C:\SQL Logs\"])];
        assert_eq!(roots(&volumes, owned(&[r"C:\", r"D:\", r"R:\"])), [r"C:\", r"C:\SQL Logs\", r"D:\", r"R:\"]);
    }

    #[test]
    fn windows_11_is_known_by_its_build() {
        assert_eq!(os_name("Windows 10 Pro", Some("24H2"), Some(26100)), "Windows 11 Pro 24H2");
        assert_eq!(os_name("Windows 10 Pro", Some("22H2"), Some(19045)), "Windows 10 Pro 22H2");
        assert_eq!(os_name("Windows Server 2025 Standard", None, Some(26100)), "Windows Server 2025 Standard");
    }
}
