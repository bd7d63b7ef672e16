//! Memory figures from Linux, to size the tables by and to report. Each is in bytes, and `None` if
//! `/proc` does not have it.

use std::fs;
use std::path::Path;

/// The memory that this process has in RAM.
pub fn resident_bytes() -> Option<u64> {
    kib_in("/proc/self/status", "VmRSS:")
}

/// The most that this process has had in RAM.
pub fn peak_resident_bytes() -> Option<u64> {
    kib_in("/proc/self/status", "VmHWM:")
}

/// What another process has in RAM, and the most that it has had.
pub fn resident_and_peak_bytes_of(process: u32) -> Option<(u64, u64)> {
    let path = format!("/proc/{process}/status");
    kib_in(&path, "VmRSS:").zip(kib_in(&path, "VmHWM:"))
}

/// The memory of the host, or this process's limit if that is less.
pub fn total_bytes() -> Option<u64> {
    limits().chain(kib_in("/proc/meminfo", "MemTotal:")).min()
}

/// What the host can give without swapping, or this process's limit if that is less.
pub fn available_bytes() -> Option<u64> {
    limits().chain(kib_in("/proc/meminfo", "MemAvailable:")).min()
}

/// The limit on the address space, and those of the control group and the groups above it.
fn limits() -> impl Iterator<Item = u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let of_group =
        |group: &Path| number_in(&format!("/sys/fs/cgroup{}/memory.max", group.display()), "");
    [
        number_in("/proc/self/limits", "Max address space"),
        number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
        Path::new(own).ancestors().filter_map(of_group).min(),
    ]
    .into_iter()
    .flatten()
}

fn kib_in(path: &str, label: &str) -> Option<u64> {
    number_in(path, label)?.checked_mul(1024)
}

/// The number after `label`; `None` for words such as "max" and "unlimited".
fn number_in(path: &str, label: &str) -> Option<u64> {
    fs::read_to_string(path).ok()?.split_once(label)?.1.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_that_is_written_shows_as_resident() {
        const SIZE: u64 = 64 << 20;
        let block = std::hint::black_box(vec![1u8; SIZE as usize]);
        let (resident, peak) = resident_and_peak_bytes_of(std::process::id()).unwrap();
        for bytes in [resident, peak, resident_bytes().unwrap(), peak_resident_bytes().unwrap()] {
            assert!((SIZE..total_bytes().unwrap()).contains(&bytes), "{bytes}");
        }
        assert!((1..=total_bytes().unwrap()).contains(&available_bytes().unwrap()));
        drop(block);
    }
}
