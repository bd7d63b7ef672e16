//! A node, or a pool of them, that batches are played through.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use poolcache_dataplane::{
    Counters, Cpus, Engine, EngineConfig, FibWriter, Instant, NextHop, PitLimits, Worker,
};
use poolcache_wire::Name;

use crate::faces::{Faces, ORIGIN};
use crate::meter::BurstCosts;
use crate::thread::{Player, REQUEST_NANOS, Round};
use crate::{Batch, Error, MemberShare, PoolReport, Report, Settings, StageCosts, WorkerShare};

/// A forwarder or a pool, with its consumers and its origin. Its tables last from one batch to the next.
pub struct Replayer {
    players: Vec<Player>,
    cpus: Option<Cpus>,
    pinned: Vec<Option<usize>>,
    window: usize,
    scheme: &'static str,
    /// The engine's time where the next batch of requests, or this pass of a capture, starts.
    clock: Instant,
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
        let member = |place| {
            Worker::team(
                workers,
                &config.clone().seeded(settings.seed.wrapping_add(place as u64)),
                &fib.fib(),
            )
        };
        let mut members: Vec<_> = (0..settings.members()).map(member).collect();
        if settings.pool.is_some() {
            crate::pool::join(&mut members, kind, &params)?;
        }
        let player = |index| {
            let window = window / workers + usize::from(index < window % workers);
            let faces = Faces::new(settings.payload, settings.stages, members.len());
            let of_each = members.iter_mut().map(|team| team.remove(0)).collect();
            Player::new(of_each, settings.pool.is_some(), faces, window)
        };
        Ok(Self {
            players: (0..workers).map(player).collect(),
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
        // Data finds a prefix's entry by way of other workers, where a later frame could overtake it.
        self.has_prefixes |= batch.has_prefixes;
        let in_step = self.has_prefixes && self.players.len() > 1;
        let (round, cpus) =
            (&Round::new(batch, self.clock, in_step, self.players.len()), &self.cpus);
        let mut took = thread::scope(|scope| {
            let mut threads = Vec::new();
            for (player, pinned) in self.players.iter_mut().zip(&mut self.pinned) {
                let index = player.index();
                let thread = thread::Builder::new().name(format!("worker-{index}")).spawn_scoped(
                    scope,
                    move || {
                        *pinned = cpus.as_ref().and_then(|cpus| cpus.pin(index));
                        player.play(round)
                    },
                );
                threads.push(thread.inspect_err(|_| round.is_abandoned.store(true, Relaxed))?);
            }
            let mut times =
                threads.into_iter().map(|thread| thread.join().unwrap_or(Err(Error::Stalled)));
            times.try_fold(Duration::ZERO, |longest, time| time.map(|time| longest.max(time)))
        })?;
        if self.players.len() > 1 && !self.players[0].seats.is_empty() {
            took += self.settle_pool();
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

    /// Carries the last stores, which no request waits for, and returns how long that took.
    fn settle_pool(&mut self) -> Duration {
        let began = std::time::Instant::now();
        loop {
            let has_worked =
                self.players.iter_mut().fold(false, |any, player| player.carry(true) | any);
            if !has_worked && self.players[0].workers.iter().all(Worker::is_settled) {
                return began.elapsed();
            }
        }
    }

    /// Lets a capture start again where it ended.
    pub(crate) fn rewind(&mut self) {
        self.clock = self.clock + std::mem::take(&mut self.recorded);
    }

    /// Lets the engines' time-outs run, so that unfinished fragments are counted.
    pub(crate) fn finish(&mut self) {
        let end = self.clock + self.recorded + Duration::from_secs(2);
        for Player { workers, faces, .. } in &mut self.players {
            workers.iter_mut().for_each(|worker| worker.engine_mut().advance(end, faces));
        }
    }

    fn member(&self, place: usize) -> MemberShare {
        let mut share = MemberShare::default();
        for player in &self.players {
            let engine = player.workers[place].engine();
            let counters = engine.scheme_counters();
            let count =
                |wanted| counters.iter().find(|(name, _)| *name == wanted).map_or(0, |it| it.1);
            let from_others = count("pool_hits") + player.faces.carried[place].hits;
            share.requests += player.seats[place].requests;
            share.hits += engine.counters().hits + from_others - count("remote_hits");
            share.remote_requests += count("remote_requests");
            share.cached_packets += engine.usage().cached_packets;
        }
        share
    }

    /// Also makes `counters` count each request once.
    fn pool_report(&self, counters: &mut Counters) -> PoolReport {
        let members: Vec<_> =
            (0..self.players[0].seats.len()).map(|place| self.member(place)).collect();
        let carried = || self.players.iter().flat_map(|player| &player.faces.carried);
        let requests: u64 = members.iter().map(|member| member.requests).sum();
        counters.hits = members.iter().map(|member| member.hits).sum();
        counters.misses = counters.interests_out - carried().map(|to| to.interests).sum::<u64>();
        counters.aggregated = requests.saturating_sub(counters.hits + counters.misses);
        let (packets, bytes) =
            (carried().map(|to| to.packets).sum(), carried().map(|to| to.bytes).sum());
        PoolReport { members, packets, bytes, apart: None }
    }

    /// What has happened so far.
    pub fn report(&self) -> Report {
        let engines = || self.players.iter().flat_map(Player::engines);
        let mut counters: Counters = engines().map(Engine::counters).sum();
        let pool = (!self.players[0].seats.is_empty()).then(|| self.pool_report(&mut counters));
        let origin_requests = match pool {
            Some(_) => counters.misses,
            None => counters.interests_out.saturating_sub(counters.management),
        };
        let (mut bursts, mut stages) = (BurstCosts::new(), None::<StageCosts>);
        for player in &self.players {
            bursts.merge(&player.bursts);
            if let Some(clock) = &player.faces.stages {
                *stages.get_or_insert_default() += clock.costs(counters.packets());
            }
        }
        let share = |(player, &cpu): (&Player, _)| WorkerShare {
            cpu,
            packets: player.engines().map(|engine| engine.counters().packets()).sum(),
            cached_packets: player.engines().map(|engine| engine.usage().cached_packets).sum(),
        };
        let shortened: u64 = self.players.iter().map(|player| player.faces.origin.shortened).sum();
        let warning =
            format!("{shortened} answers had less than the whole payload, to fit their names");
        Report {
            counters,
            origin_requests,
            scheme: self.scheme,
            pool,
            usage: engines().map(|engine| engine.usage()).sum(),
            bytes_from_cache: self.players.iter().map(|player| player.faces.bytes_from_cache).sum(),
            window: self.window,
            elapsed: self.elapsed,
            bursts: bursts.percentiles(),
            stages,
            workers: self.players.iter().zip(&self.pinned).map(share).collect(),
            warnings: (shortened > 0).then_some(warning).into_iter().collect(),
            ..Report::default()
        }
    }
}
