//! The threads that forward, and what the control thread can ask of their engines.

mod spin;
mod worker_loop;

use std::task::Waker;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use crossbeam_channel::Sender;
use poolcache_dataplane::pool::Pool;
use poolcache_dataplane::scheme::NodeInfo;
use poolcache_dataplane::{
    Capacity, Counters, DropReason, EngineConfig, FaceId, Fib, Usage, Worker,
};
use poolcache_faces::{Faces, ReactorSeed};
use poolcache_wire::{Name, NameBuf};

use crate::config::Config;
use crate::node::Event;
use crate::pool::ServeUntil;
use crate::status::{CacheStatus, Packets, Status};
use worker_loop::{Job, Polling, Shard};

/// The control thread waits when a worker is this many jobs behind.
const MAX_JOBS: usize = 1024;

/// The settings of the cache that can change while it runs.
#[derive(Clone, Copy, Debug)]
pub struct CacheSettings {
    pub capacity: Capacity,
    pub admit: bool,
    pub serve: bool,
}

/// The worker threads. Dropping this ends them.
#[derive(Default)]
pub struct Workers {
    pub serve_until: ServeUntil,
    jobs: Vec<Sender<Job>>,
    wakers: Vec<Waker>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    /// Starts the threads, which receive nothing until [`open`](Self::open). `neighbours` are the
    /// faces to those of the configuration, in order.
    pub fn start(
        config: &Config,
        neighbours: &[FaceId],
        fib: &Fib,
        faces: &Faces,
        reactors: Vec<ReactorSeed>,
        events: &Sender<Event>,
    ) -> Result<Self> {
        let mut settings = EngineConfig::new(config.capacity, config.policy);
        (settings.pit, settings.regions) = (config.pit, config.scheme.regions.clone());
        let (mut workers, node) = (Self::default(), config.node_info(neighbours));
        for (mut worker, seed) in
            Worker::team(reactors.len(), &settings, fib).into_iter().zip(reactors)
        {
            worker.engine_mut().prefer(&config.scheme.needs.preferred);
            worker.engine_mut().set_scheme(
                poolcache_dataplane::iot::layered(
                    (config.scheme.kind.build)(&config.scheme.params, &node),
                    &node,
                ),
                node.clone(),
            );
            let (index, faces, events) = (worker.index(), faces.clone(), events.clone());
            let cpu = config.threads.cpus.get(index).copied();
            let polling =
                Polling { busy_poll: config.threads.busy_poll, is_member: config.pool.is_some() };
            let ((sender, jobs), (report, started)) =
                (crossbeam_channel::bounded(MAX_JOBS), crossbeam_channel::bounded(1));
            workers.wakers.push(faces.waker(index));
            workers.jobs.push(sender);
            let serve_until = workers.serve_until.clone();
            let start = move || {
                ensure!(
                    cpu.is_none_or(|id| core_affinity::set_for_current(CoreId { id })),
                    "its CPU is not allowed"
                );
                Ok(Shard::new(worker, seed.start()?, faces, serve_until))
            };
            let run = move || match start() {
                Ok(shard) => {
                    drop(report);
                    if let Err(error) = shard.run(&jobs, polling) {
                        // The control thread may be waiting for a job, which this ends.
                        drop(jobs);
                        drop(events.send(Event::Failed(
                            anyhow::Error::new(error).context("a worker failed"),
                        )));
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
    fn tell(&self, job: impl FnOnce(&mut Shard) + Clone + Send + 'static) {
        (0..self.jobs.len()).for_each(|worker| self.send(worker, Box::new(job.clone())));
    }

    /// Has every worker do `job`, and waits for the results.
    fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Shard) -> T + Clone + Send + 'static,
    ) -> Vec<T> {
        let (sender, results) = crossbeam_channel::bounded(self.jobs.len());
        self.tell(move |shard| drop(sender.send(job(shard))));
        results.iter().collect()
    }

    pub fn open(&self) {
        self.tell(|shard| shard.open = true);
    }

    /// Returns once every worker has come round its loop.
    pub fn check(&self) {
        self.ask(|_| ());
    }

    pub fn configure_cache(&self, CacheSettings { capacity, admit, serve }: CacheSettings) {
        self.ask(move |shard| {
            shard.worker.engine_mut().set_capacity(capacity);
            shard.cache.set(shard.worker.engine_mut(), admit, serve);
        });
    }

    /// Erases up to `limit` packets under `prefix`, and says how many.
    pub fn erase(&self, prefix: Name<'_>, limit: u64) -> u64 {
        (0..self.jobs.len()).fold(0, |erased, worker| {
            let (prefix, (sender, count)) = (prefix.to_buf(), crossbeam_channel::bounded(1));
            let left = usize::try_from(limit - erased).unwrap_or(usize::MAX);
            let erase = move |shard: &mut Shard| {
                _ = sender.send(shard.worker.engine_mut().erase(prefix.as_name(), left))
            };
            self.send(worker, Box::new(erase));
            erased + count.recv().unwrap_or(0) as u64
        })
    }

    /// Erases everything under each of `prefixes`, and says how many packets that were. The engines
    /// then have `checksum` for the pool's erasures.
    pub fn erase_for_pool(&self, prefixes: Vec<NameBuf>, checksum: u64) -> Vec<u64> {
        let last = prefixes.len().saturating_sub(1);
        // A job for each, so that packets come between them.
        let erase = |(place, prefix): (usize, NameBuf)| {
            let erase = move |shard: &mut Shard| {
                let engine = shard.worker.engine_mut();
                if let Some(node) = engine.node_mut().filter(|_| place == last) {
                    node.pool_settings.erasures = checksum;
                }
                engine.erase(prefix.as_name(), usize::MAX) as u64
            };
            self.ask(erase).into_iter().sum()
        };
        prefixes.into_iter().enumerate().map(erase).collect()
    }

    pub fn forget_face(&self, face: FaceId) {
        self.tell(move |shard| _ = shard.chores.closed.insert(face));
    }

    /// Sends what waits for an answer from `face` another way.
    pub fn give_up_on(&self, face: FaceId) {
        self.tell(move |shard| _ = shard.chores.silent.insert(face));
    }

    /// Offers pending Interests the routes that are new.
    pub fn reforward(&self) {
        self.tell(|shard| shard.chores.reforward = true);
    }

    pub fn set_pool(&self, pool: Pool) {
        self.change_node(move |node| node.pool = Some(pool));
    }

    /// Returns once every engine has the change, so that `/status` never runs ahead of forwarding.
    pub fn change_node(&self, change: impl FnOnce(&mut NodeInfo) + Clone + Send + 'static) {
        self.ask(move |shard| _ = shard.worker.engine_mut().node_mut().map(change));
    }

    /// The part of the node's status that the engines know.
    pub fn status(&self) -> Status {
        let shards = self.ask(|shard| {
            let engine = shard.worker.engine();
            (engine.counters(), engine.usage(), engine.scheme_counters())
        });
        let counters: Counters = shards.iter().map(|shard| shard.0).sum();
        let usage: Usage = shards.iter().map(|shard| shard.1).sum();
        let mut status = Status {
            requests: counters.requests(),
            hits: counters.hits,
            aggregated: counters.aggregated,
            misses: counters.misses,
            hit_ratio: counters.hits as f64 / counters.requests().max(1) as f64,
            cache: CacheStatus {
                entries: usage.cached_packets,
                bytes: usage.cached_bytes,
                evictions: counters.evictions,
                ..CacheStatus::default()
            },
            received: Packets {
                interests: counters.interests,
                data: counters.data,
                nacks: counters.nacks,
            },
            sent: Packets {
                interests: counters.interests_out,
                data: counters.data_out,
                nacks: counters.nacks_out,
            },
            management_interests: counters.management,
            answers: counters.answers,
            pit_entries: usage.pending,
            satisfied: counters.satisfied,
            unsatisfied: counters.unsatisfied,
            drops: DropReason::ALL
                .iter()
                .map(|&why| (why.name().into(), counters.drops[why]))
                .collect(),
            ..Status::default()
        };
        let control = [
            ("control_packets", counters.control_packets),
            ("control_bytes", counters.control_bytes),
        ];
        for (name, count) in shards.into_iter().flat_map(|shard| shard.2).chain(control) {
            *status.scheme.entry(name.into()).or_default() += count;
        }
        status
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
