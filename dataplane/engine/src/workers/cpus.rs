//! Pinning workers inside the CPUs that the process is allowed.

use core_affinity::CoreId;

/// The CPUs that this process may run on.
#[derive(Clone, Debug)]
pub struct Cpus(Vec<usize>);

impl Cpus {
    /// The calling thread's CPUs, starting with the one that it runs on. The scheduler put it on an
    /// idle one, so processes that start side by side do not all pin to the first.
    pub fn allowed() -> Self {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let mut cpus: Vec<usize> = cores.iter().map(|core| core.id).collect();
        #[allow(unsafe_code)]
        // SAFETY: the call takes no argument and only reads.
        let current = usize::try_from(unsafe { libc::sched_getcpu() }).ok();
        let first = cpus.iter().position(|&cpu| Some(cpu) == current).unwrap_or(0);
        cpus.rotate_left(first);
        Self(cpus)
    }

    /// How many there are; at least 1.
    pub fn count(&self) -> usize {
        self.0.len().max(1)
    }

    /// Pins the calling thread to the CPU of a worker, and returns that CPU if the system agrees.
    /// More workers than CPUs share them in turn.
    pub fn pin(&self, worker: usize) -> Option<usize> {
        let id = *self.0.get(worker % self.count())?;
        core_affinity::set_for_current(CoreId { id }).then_some(id)
    }
}
