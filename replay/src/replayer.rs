//! A node that batches are played through.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use poolcache_dataplane::{Cpus, EngineConfig, FibWriter, Instant, NextHop, PitLimits, Worker};
use poolcache_wire::Name;

use crate::faces::{Faces, ORIGIN};
use crate::meter::BurstCosts;
use crate::player::{Player, REQUEST_NANOS, Round};
use crate::{Batch, Error, Report, Settings, StageCosts, WorkerShare};

/// A forwarder with its consumers and its origin. Its tables last from one batch to the next.
pub struct Replayer {
    players: Vec<Player>,
    cpus: Option<Cpus>,
    pinned: Vec<Option<usize>>,
    window: usize,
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
        let mut config =
            EngineConfig::new(settings.capacity, settings.policy).seeded(settings.seed);
        // Every worker's part of the PIT holds a whole window of the longest names.
        let (window, workers) = (settings.effective_window(), settings.workers);
        let bytes = config.pit.bytes.max(2 * workers * window * 2 * poolcache_wire::MAX_PACKET);
        config.pit = PitLimits { bytes, interests: config.pit.interests.max(2 * workers * window) };
        let player = |worker: Worker| {
            let window = window / workers + usize::from(worker.index() < window % workers);
            Player::new(worker, Faces::new(settings.payload, settings.stages), window)
        };
        Ok(Self {
            players: Worker::team(workers, &config, &fib.fib()).into_iter().map(player).collect(),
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
        let took = thread::scope(|scope| {
            let mut threads = Vec::new();
            for (player, pinned) in self.players.iter_mut().zip(&mut self.pinned) {
                let index = player.worker.index();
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
        match batch.recorded_end() {
            Some(end) => self.recorded = end,
            None => {
                self.clock = self.clock + Duration::from_nanos(batch.len() as u64 * REQUEST_NANOS)
            }
        }
        self.elapsed += took;
        Ok(took)
    }

    /// Lets a capture start again where it ended.
    pub(crate) fn rewind(&mut self) {
        self.clock = self.clock + std::mem::take(&mut self.recorded);
    }

    /// Lets the engines' time-outs run, so that unfinished fragments are counted.
    pub(crate) fn finish(&mut self) {
        let end = self.clock + self.recorded + Duration::from_secs(2);
        for Player { worker, faces, .. } in &mut self.players {
            worker.engine_mut().advance(end, faces);
        }
    }

    /// What has happened so far.
    pub fn report(&self) -> Report {
        let engines = || self.players.iter().map(|player| player.worker.engine());
        let counters: poolcache_dataplane::Counters =
            engines().map(|engine| engine.counters()).sum();
        let (mut bursts, mut stages) = (BurstCosts::new(), None::<StageCosts>);
        for player in &self.players {
            bursts.merge(&player.bursts);
            if let Some(clock) = &player.faces.stages {
                *stages.get_or_insert_default() += clock.costs(counters.packets());
            }
        }
        let share = |(engine, &cpu): (&poolcache_dataplane::Engine, _)| {
            let (packets, cached_packets) =
                (engine.counters().packets(), engine.usage().cached_packets);
            WorkerShare { cpu, packets, cached_packets }
        };
        let shortened: u64 = self.players.iter().map(|player| player.faces.origin.shortened).sum();
        let warning =
            format!("{shortened} answers had less than the whole payload, to fit their names");
        Report {
            counters,
            usage: engines().map(|engine| engine.usage()).sum(),
            bytes_from_cache: self.players.iter().map(|player| player.faces.bytes_from_cache).sum(),
            window: self.window,
            elapsed: self.elapsed,
            bursts: bursts.percentiles(),
            stages,
            workers: engines().zip(&self.pinned).map(share).collect(),
            warnings: (shortened > 0).then_some(warning).into_iter().collect(),
            ..Report::default()
        }
    }
}
