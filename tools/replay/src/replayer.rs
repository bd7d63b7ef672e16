//! Builds a node or a pool, plays batches through it, and sums up its counters.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use poolcache_dataplane::scheme::NodeInfo;
use poolcache_dataplane::{
    Counters, Cpus, Engine, EngineConfig, FibWriter, Instant, NextHop, PitLimits, Worker,
};
use poolcache_wire::Name;

use crate::faces::{ORIGIN, ReplayFaces};
use crate::meter::BurstCosts;
use crate::shared::{REQUEST_NANOS, SharedBatch};
use crate::thread::ReplayThread;
use crate::{Batch, Error, MemberShare, PoolReport, Report, Settings, StageCosts, WorkerShare};

/// A forwarder or a pool, with its consumers and its origin. Its tables last from one batch to the next.
pub struct Replayer {
    threads: Vec<ReplayThread>,
    cpus: Option<Cpus>,
    pinned: Vec<Option<usize>>,
    window: usize,
    scheme: &'static str,
    /// The engine's time where the next batch of requests, or this pass of a capture, starts.
    clock: Instant,
    /// The time of the last recorded frame that this pass of a capture has played.
    recorded: Duration,
    has_prefixes: bool,
    elapsed: Duration,
}

impl Replayer {
    /// A forwarder with empty tables.
    pub fn new(settings: &Settings) -> Result<Self, Error> {
        settings.check()?;
        let mut fib = FibWriter::new();
        for prefix in settings.prefixes.iter().map(|prefix| prefix.as_name()).chain([Name::ROOT]) {
            fib.set_route(prefix, &[NextHop { face: ORIGIN, cost: 0 }]);
        }
        let mut config = EngineConfig::new(settings.capacity, settings.policy);
        // Every worker's part of the PIT holds a whole window of the longest names.
        let (window, workers) = (settings.effective_window(), settings.workers);
        let bytes = config.pit.bytes.max(2 * workers * window * 2 * poolcache_wire::MAX_PACKET);
        config.pit = PitLimits { bytes, interests: config.pit.interests.max(2 * workers * window) };
        let (kind, params) = settings.scheme()?;
        let member = |index| {
            Worker::team(
                workers,
                &config.clone().seeded(settings.seed.wrapping_add(index as u64)),
                &fib.fib(),
            )
        };
        let mut members: Vec<_> = (0..settings.members()).map(member).collect();
        if settings.pool.is_some() {
            crate::pool::join(&mut members, kind, &params)?;
        } else if !kind.is_built_in() {
            // The only built-in scheme of a lone node is `lce`, which is what an engine does by itself.
            crate::pool::install_scheme(&mut members[0], kind, &params, &NodeInfo::named("node"));
        }
        let thread = |index| {
            let window = window / workers + usize::from(index < window % workers);
            let faces = ReplayFaces::new(settings.payload, settings.stages, members.len());
            let own_workers = members.iter_mut().map(|team| team.remove(0)).collect();
            ReplayThread::new(own_workers, settings.pool.is_some(), faces, window)
        };
        Ok(Self {
            threads: (0..workers).map(thread).collect(),
            scheme: kind.name,
            cpus: settings.pin.then(Cpus::allowed),
            pinned: vec![None; workers],
            window,
            clock: Instant::ZERO,
            recorded: Duration::ZERO,
            has_prefixes: false,
            elapsed: Duration::ZERO,
        })
    }

    /// Plays a batch until every request of it is answered, and returns how long the workers took.
    pub fn play(&mut self, batch: &Batch) -> Result<Duration, Error> {
        // Data reaches the PIT entry of a CanBePrefix Interest by way of other workers, so a later
        // frame could overtake it.
        self.has_prefixes |= batch.has_prefixes;
        let is_lockstep = self.has_prefixes && self.threads.len() > 1;
        let (shared, cpus) =
            (&SharedBatch::new(batch, self.clock, is_lockstep, self.threads.len()), &self.cpus);
        let mut took = std::thread::scope(|scope| {
            let mut handles = Vec::new();
            for (thread, pinned) in self.threads.iter_mut().zip(&mut self.pinned) {
                let index = thread.index();
                let handle = std::thread::Builder::new()
                    .name(format!("worker-{index}"))
                    .spawn_scoped(scope, move || {
                        *pinned = cpus.as_ref().and_then(|cpus| cpus.pin(index));
                        thread.play(shared)
                    });
                handles.push(handle.inspect_err(|_| shared.is_abandoned.store(true, Relaxed))?);
            }
            let mut times =
                handles.into_iter().map(|handle| handle.join().unwrap_or(Err(Error::Stalled)));
            times.try_fold(Duration::ZERO, |longest, time| time.map(|time| longest.max(time)))
        })?;
        if self.threads.len() > 1 && self.threads[0].pool.is_some() {
            took += self.drain_pool();
        }
        match batch.recorded_end() {
            Some(end) => self.recorded = end,
            None => {
                self.clock = self.clock + Duration::from_nanos(batch.len() as u64 * REQUEST_NANOS)
            }
        }
        self.elapsed += took;
        Ok(took)
    }

    /// Delivers the last Data that members store at each other, which no request waits for. Returns
    /// how long that took.
    fn drain_pool(&mut self) -> Duration {
        let began = std::time::Instant::now();
        loop {
            let has_worked = self
                .threads
                .iter_mut()
                .fold(false, |any, thread| thread.deliver_in_pool(true) | any);
            if !has_worked && self.threads[0].workers.iter().all(Worker::is_settled) {
                return began.elapsed();
            }
        }
    }

    /// Moves the clock on, so that the next pass of a capture starts when the last one ended.
    pub(crate) fn rewind(&mut self) {
        self.clock = self.clock + std::mem::take(&mut self.recorded);
    }

    /// Runs the engines' timers, so that incomplete fragments are counted as dropped.
    pub(crate) fn finish(&mut self) {
        let end = self.clock + self.recorded + Duration::from_secs(2);
        for ReplayThread { workers, faces, .. } in &mut self.threads {
            workers.iter_mut().for_each(|worker| worker.engine_mut().advance(end, faces));
        }
    }

    fn member_share(&self, member: usize) -> MemberShare {
        let mut share = MemberShare::default();
        for thread in &self.threads {
            let (engine, traffic) = (thread.workers[member].engine(), thread.faces.traffic[member]);
            let counters = engine.scheme_counters();
            let count = |wanted| counters.iter().find(|(name, _)| *name == wanted).map(|it| it.1);
            let hits_at_others = count("pool_hits").unwrap_or(0) + traffic.hits;
            // Only a scheme can count what it sends in bundles. Otherwise the faces have seen it all.
            let hits_for_others = count("remote_hits").unwrap_or(traffic.hits_sent);
            share.remote_requests += count("remote_requests").unwrap_or(traffic.requests);
            share.requests += thread.pool.as_ref().map_or(0, |pool| pool.members[member].total);
            share.hits += (engine.counters().hits + hits_at_others).saturating_sub(hits_for_others);
            share.cached_packets += engine.usage().cached_packets;
        }
        share
    }

    /// Also corrects `counters`, so that a request counts once however many members handled it.
    fn pool_report(&self, counters: &mut Counters) -> PoolReport {
        let members: Vec<_> =
            (0..self.threads[0].workers.len()).map(|member| self.member_share(member)).collect();
        let requests: u64 = members.iter().map(|member| member.requests).sum();
        let drivers = self.threads.iter().flat_map(|thread| &thread.pool);
        counters.hits = members.iter().map(|member| member.hits).sum();
        counters.misses = drivers.map(|driver| driver.origin_requests).sum();
        counters.aggregated = requests.saturating_sub(counters.hits + counters.misses);
        let traffic = || self.threads.iter().flat_map(|thread| &thread.faces.traffic);
        let (packets, bytes) =
            (traffic().map(|to| to.packets).sum(), traffic().map(|to| to.bytes).sum());
        PoolReport { members, packets, bytes, apart: None }
    }

    /// The counts and timings of all batches so far.
    pub fn report(&self) -> Report {
        let engines = || self.threads.iter().flat_map(ReplayThread::engines);
        let mut counters: Counters = engines().map(Engine::counters).sum();
        let pool = self.threads[0].pool.is_some().then(|| self.pool_report(&mut counters));
        let origin_requests = match pool {
            Some(_) => counters.misses,
            None => counters.interests_out.saturating_sub(counters.management),
        };
        let (mut bursts, mut stages) = (BurstCosts::new(), None::<StageCosts>);
        for thread in &self.threads {
            bursts.merge(&thread.bursts);
            if let Some(clock) = &thread.faces.stages {
                *stages.get_or_insert_default() += clock.costs(counters.packets());
            }
        }
        let share = |(thread, &cpu): (&ReplayThread, _)| WorkerShare {
            cpu,
            packets: thread.engines().map(|engine| engine.counters().packets()).sum(),
            cached_packets: thread.engines().map(|engine| engine.usage().cached_packets).sum(),
        };
        let shortened: u64 = self.threads.iter().map(|thread| thread.faces.origin.shortened).sum();
        let warning =
            format!("{shortened} answers had less than the whole payload, to fit their names");
        Report {
            counters,
            origin_requests,
            scheme: self.scheme,
            pool,
            usage: engines().map(|engine| engine.usage()).sum(),
            bytes_from_cache: self.threads.iter().map(|thread| thread.faces.bytes_from_cache).sum(),
            window: self.window,
            elapsed: self.elapsed,
            bursts: bursts.percentiles(),
            stages,
            workers: self.threads.iter().zip(&self.pinned).map(share).collect(),
            warnings: (shortened > 0).then_some(warning).into_iter().collect(),
            ..Report::default()
        }
    }
}
