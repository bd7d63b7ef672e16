//! The threads that forward, and what the control thread can ask of their engines.

mod lease;
mod spin;
mod worker_loop;

use std::collections::BTreeMap;
use std::task::Waker;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use crossbeam_channel::Sender;
use poolcache_dataplane::pool::Pool;
use poolcache_dataplane::scheme::NodeInfo;
use poolcache_dataplane::{Capacity, Counters, EngineConfig, FaceId, Fib, Usage, Worker};
use poolcache_faces::{Faces, ReactorBuilder};
use poolcache_wire::{Name, NameBuf};

pub use lease::CacheLease;

use crate::config::Config;
use worker_loop::{Job, Polling, WorkerLoop};

/// The control thread waits when a worker is this many jobs behind.
const MAX_JOBS: usize = 1024;

/// The settings of the cache that can change while it runs.
#[derive(Clone, Copy, Debug)]
pub struct CacheSettings {
    pub capacity: Capacity,
    pub admit: bool,
    pub serve: bool,
}

/// The counters of all engines together.
pub struct EngineStats {
    pub counters: Counters,
    pub usage: Usage,
    /// The caching scheme's own counters.
    pub scheme: BTreeMap<&'static str, u64>,
}

/// The worker threads. Dropping this ends them.
#[derive(Default)]
pub struct Workers {
    pub lease: CacheLease,
    jobs: Vec<Sender<Job>>,
    wakers: Vec<Waker>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    /// Starts the threads, which receive nothing until [`open`](Self::open). `neighbours` are the
    /// faces to `node.neighbours`, in order. A worker that fails later calls `on_failure`.
    pub fn start(
        config: &Config,
        neighbours: &[FaceId],
        fib: &Fib,
        faces: &Faces,
        reactors: Vec<ReactorBuilder>,
        on_failure: impl FnOnce(anyhow::Error) + Clone + Send + 'static,
    ) -> Result<Self> {
        let mut settings = EngineConfig::new(config.capacity, config.policy);
        (settings.pit, settings.regions) = (config.pit, config.scheme.regions.clone());
        let (mut workers, node) = (Self::default(), config.scheme.node_info(neighbours));
        for (mut worker, seed) in
            Worker::team(reactors.len(), &settings, fib).into_iter().zip(reactors)
        {
            worker.engine_mut().prefer(&config.scheme.inputs.preferred);
            worker.engine_mut().set_scheme(
                poolcache_dataplane::iot::layered(
                    (config.scheme.kind.build)(&config.scheme.params, &node),
                    &node,
                ),
                node.clone(),
            );
            let (index, faces, on_failure) = (worker.index(), faces.clone(), on_failure.clone());
            let cpu = config.threads.cpus.get(index).copied();
            let polling =
                Polling { busy_poll: config.threads.busy_poll, is_member: config.pool.is_some() };
            let ((sender, jobs), (report, started)) =
                (crossbeam_channel::bounded(MAX_JOBS), crossbeam_channel::bounded(1));
            workers.wakers.push(faces.waker(index));
            workers.jobs.push(sender);
            let lease = workers.lease.clone();
            let start = move || {
                ensure!(
                    cpu.is_none_or(|id| core_affinity::set_for_current(CoreId { id })),
                    "its CPU is not allowed"
                );
                Ok(WorkerLoop::new(worker, seed.start()?, faces, lease))
            };
            let run = move || match start() {
                Ok(state) => {
                    drop(report);
                    if let Err(error) = state.run(&jobs, polling) {
                        // The control thread may be waiting for a job's result. This ends the wait.
                        drop(jobs);
                        on_failure(anyhow::Error::new(error).context("a worker failed"));
                    }
                }
                Err(error) => drop(report.send(error)),
            };
            workers
                .threads
                .push(thread::Builder::new().name(format!("worker-{index}")).spawn(run)?);
            started
                .recv()
                .map_or(Ok(()), Err)
                .with_context(|| format!("cannot start worker {index}"))?;
        }
        Ok(workers)
    }

    fn send(&self, worker: usize, job: Job) {
        // A worker that has failed takes no job, and is about to end the process.
        drop(self.jobs[worker].send(job));
        self.wakers[worker].wake_by_ref();
    }

    /// Has every worker do `job`, without waiting.
    fn send_all(&self, job: impl FnOnce(&mut WorkerLoop) + Clone + Send + 'static) {
        (0..self.jobs.len()).for_each(|worker| self.send(worker, Box::new(job.clone())));
    }

    /// Has every worker do `job`, and waits for the results.
    fn call_all<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut WorkerLoop) -> T + Clone + Send + 'static,
    ) -> Vec<T> {
        let (sender, results) = crossbeam_channel::bounded(self.jobs.len());
        self.send_all(move |state| drop(sender.send(job(state))));
        results.iter().collect()
    }

    /// Lets the workers receive packets.
    pub fn open(&self) {
        self.send_all(|state| state.open = true);
    }

    /// Returns once every worker has run a job, which shows that none is stuck.
    pub fn ping(&self) {
        self.call_all(|_| ());
    }

    pub fn configure_cache(&self, CacheSettings { capacity, admit, serve }: CacheSettings) {
        self.call_all(move |state| {
            state.worker.engine_mut().set_capacity(capacity);
            state.cache.set(state.worker.engine_mut(), admit, serve);
        });
    }

    /// Erases up to `limit` packets under `prefix`, and says how many.
    pub fn erase(&self, prefix: Name<'_>, limit: u64) -> u64 {
        (0..self.jobs.len()).fold(0, |erased, worker| {
            let (prefix, (sender, count)) = (prefix.to_buf(), crossbeam_channel::bounded(1));
            let left = usize::try_from(limit - erased).unwrap_or(usize::MAX);
            let erase = move |state: &mut WorkerLoop| {
                _ = sender.send(state.worker.engine_mut().erase(prefix.as_name(), left))
            };
            self.send(worker, Box::new(erase));
            erased + count.recv().unwrap_or(0) as u64
        })
    }

    /// Erases everything under each of `prefixes`, and says how many packets that were. Each engine
    /// takes the erasure log's new `checksum` in the same job as the last prefix.
    pub fn erase_for_pool(&self, prefixes: Vec<NameBuf>, checksum: u64) -> Vec<u64> {
        let last = prefixes.len().saturating_sub(1);
        // One job for each prefix, so that packets are forwarded in between.
        let erase = |(place, prefix): (usize, NameBuf)| {
            let erase = move |state: &mut WorkerLoop| {
                let engine = state.worker.engine_mut();
                if let Some(node) = engine.node_mut().filter(|_| place == last) {
                    node.pool_settings.erasures = checksum;
                }
                engine.erase(prefix.as_name(), usize::MAX) as u64
            };
            self.call_all(erase).into_iter().sum()
        };
        prefixes.into_iter().enumerate().map(erase).collect()
    }

    pub fn forget_face(&self, face: FaceId) {
        self.send_all(move |state| _ = state.sweep.closed.insert(face));
    }

    /// Forwards the Interests that are pending at `face` to other next hops.
    pub fn abandon_upstream(&self, face: FaceId) {
        self.send_all(move |state| _ = state.sweep.unresponsive.insert(face));
    }

    /// Lets pending Interests try the next hops that are new.
    pub fn reforward(&self) {
        self.send_all(|state| state.sweep.reforward = true);
    }

    pub fn set_pool(&self, pool: Pool) {
        self.update_node_info(move |node| node.pool = Some(pool));
    }

    /// Returns once every engine has the change, so that `/status` never runs ahead of forwarding.
    pub fn update_node_info(&self, change: impl FnOnce(&mut NodeInfo) + Clone + Send + 'static) {
        self.call_all(move |state| _ = state.worker.engine_mut().node_mut().map(change));
    }

    /// The engines' counters, summed.
    pub fn stats(&self) -> EngineStats {
        let each = self.call_all(|state| {
            let engine = state.worker.engine();
            (engine.counters(), engine.usage(), engine.scheme_counters())
        });
        let mut scheme = BTreeMap::new();
        for &(name, count) in each.iter().flat_map(|(.., scheme)| scheme) {
            *scheme.entry(name).or_default() += count;
        }
        EngineStats {
            counters: each.iter().map(|&(counters, ..)| counters).sum(),
            usage: each.iter().map(|&(_, usage, _)| usage).sum(),
            scheme,
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.jobs.clear();
        self.wakers.iter().for_each(Waker::wake_by_ref);
        // A panic there has ended the process already.
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
