//! What the measurements of all rows share: the programs, the CPUs, the limits and the stop flag.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::row::Row;

/// An Interest's lifetime: the shortest that takes two bytes, as the usual ones do.
pub const INTEREST_LIFETIME: Duration = Duration::from_millis(256);
/// How long a program may take to answer its first packet.
pub const START_TIMEOUT: Duration = Duration::from_secs(10);

/// The settings of one run of the matrix.
pub struct Setup<'a> {
    pub poolcache: PathBuf,
    /// A build that takes the place of the peers.
    pub baseline: Option<PathBuf>,
    pub cpus: CpuAssignment,
    pub rounds: usize,
    pub attempts: usize,
    pub peak_only: bool,
    pub stop: &'a AtomicBool,
}

impl Setup<'_> {
    pub fn check_not_stopped(&self) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), "interrupted; --resume measures the remaining rows");
        Ok(())
    }

    /// The machine and the build.
    pub fn describe(&self) -> Result<String> {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo")?;
        let model =
            cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        let release = fs::read_to_string("/proc/sys/kernel/osrelease")?;
        let release: Vec<_> = release.split('.').take(2).collect();
        let folder = self.poolcache.parent().and_then(|dir| dir.file_name()).unwrap_or_default();
        let cpu = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
        Ok(format!("{cpu}, Linux {}, the {} build", release.join("."), folder.display()))
    }
}

/// The CPUs that this process may use: the last for the load, and the others for forwarders.
pub struct CpuAssignment {
    forwarders: Vec<usize>,
    pub load: usize,
}

impl CpuAssignment {
    pub fn allowed() -> Result<Self> {
        let set = sched_getaffinity(None)?;
        let mut forwarders: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| set.is_set(cpu)).collect();
        let load = forwarders.pop().filter(|_| !forwarders.is_empty());
        Ok(Self { load: load.context("the forwarder and the load need a CPU each")?, forwarders })
    }

    /// The forwarder's CPUs: one for each worker, if there are that many.
    pub fn of_forwarder(&self, row: &Row) -> &[usize] {
        &self.forwarders[..row.workers.min(self.forwarders.len())]
    }
}

/// Pins this thread, and so the processes that it starts from now on.
pub fn pin(cpus: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().for_each(|&cpu| set.set(cpu));
    Ok(sched_setaffinity(None, &set)?)
}
