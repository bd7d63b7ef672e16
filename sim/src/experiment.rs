//! A scenario that is ready to run, and the sweep over its combinations on every core.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use crate::deploy::Deployment;
use crate::measurements::{Measurements, Plan, Sample, Shard};
use crate::scenario::Size;
use crate::seeds::Seeds;
use crate::workload::Log;
use crate::world::World;
use crate::{Error, Scenario, memory, run};

/// One value from each of a scenario's lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Combination {
    /// With its parameters, as written.
    pub scheme: String,
    /// The replacement policy.
    pub policy: String,
    /// For one router.
    pub cache: Size,
    /// `None` with a trace.
    pub alpha: Option<f64>,
    /// How routers judge that Data is stale.
    pub freshness: String,
    /// How the network follows producers that move.
    pub mobility: String,
}

impl Combination {
    fn all(scenario: &Scenario) -> Vec<Self> {
        fn cross<T>(
            all: Vec<Combination>,
            values: &[T],
            set: fn(&mut Combination, &T),
        ) -> Vec<Combination> {
            let mut crossed = Vec::new();
            for mut combination in all {
                for value in values {
                    set(&mut combination, value);
                    crossed.push(combination.clone());
                }
            }
            crossed
        }
        let Scenario { cache, workload, .. } = scenario;
        let [scheme, policy, freshness, mobility] = Default::default();
        let mut all = vec![Self {
            scheme,
            policy,
            cache: cache.capacity[0],
            alpha: None,
            freshness,
            mobility,
        }];
        all = cross(all, &cache.scheme, |c, value| c.scheme.clone_from(value));
        all = cross(all, &cache.policy, |c, value| c.policy.clone_from(value));
        all = cross(all, &cache.capacity, |c, value| c.cache = *value);
        if workload.trace.is_none() {
            all = cross(all, &workload.alpha, |c, value| c.alpha = Some(*value));
        }
        all = cross(all, &scenario.freshness, |c, value| c.freshness.clone_from(value));
        cross(all, &scenario.mobility, |c, value| c.mobility.clone_from(value))
    }
}

/// How a sweep is carried out. None of it changes a result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// By default one for each core. Fewer are used if memory calls for it.
    pub threads: Option<NonZeroUsize>,
    /// Run only this part.
    pub shard: Option<Shard>,
    /// Keep each node's and link's load and a drawing of the map, for [`crate::Results::write`].
    pub detail: bool,
    /// The bytes that may be used. By default what the machine has free.
    pub memory: Option<u64>,
}

/// A checked scenario, with its files read.
pub struct Experiment {
    scenario: Scenario,
    options: Options,
    combinations: Vec<Combination>,
    first_world: Arc<World>,
    log: Option<Log>,
    memory: u64,
    threads: usize,
}

impl Experiment {
    /// Checks a scenario and reads its files. One that would not fit in memory is refused.
    pub fn new(mut scenario: Scenario, mut options: Options) -> Result<Self, Error> {
        scenario.check()?;
        scenario.prepare_sensors()?;
        options.detail |= options.shard.is_some();
        let memory = options.memory.unwrap_or_else(memory::available);
        let combinations = Combination::all(&scenario);
        let world = World::new(&scenario, 0, memory)?;
        for combination in &combinations {
            Deployment::plan(&scenario, combination, &world)?;
        }
        let workload = &scenario.workload;
        let log =
            workload.trace.as_deref().map(|path| Log::read(path, workload, memory)).transpose()?;
        let fitting = memory::runs_that_fit(
            &scenario,
            &combinations,
            &world,
            log.as_ref(),
            options.detail,
            memory,
        )?;
        let cores = || std::thread::available_parallelism().ok();
        let threads = options.threads.or_else(cores).map_or(1, NonZeroUsize::get).min(fitting);
        Ok(Self {
            scenario,
            options,
            combinations,
            first_world: Arc::new(world),
            log,
            memory,
            threads,
        })
    }

    /// The numbers of the jobs to do. A job is one run of one combination.
    fn jobs(&self) -> Vec<usize> {
        let all = 0..self.combinations.len() * self.scenario.run_count() as usize;
        all.filter(|&job| self.options.shard.is_none_or(|shard| shard.has(job))).collect()
    }

    /// How often [`run`](Self::run) will report progress.
    pub fn job_count(&self) -> usize {
        self.jobs().len()
    }

    /// Runs the sweep, and calls `progress` after each run of a combination.
    pub fn run(&self, progress: impl Fn() + Sync) -> Result<Measurements, Error> {
        let (jobs, next) = (self.jobs(), AtomicUsize::new(0));
        let work = || {
            let mut world = (0, Arc::clone(&self.first_world));
            let mut done = Vec::new();
            while let Some(&job) = jobs.get(next.fetch_add(1, Relaxed)) {
                let sample = self.run_job(job, &mut world);
                if sample.is_err() {
                    next.store(jobs.len(), Relaxed);
                }
                done.push((job, sample));
                progress();
            }
            done
        };
        let mut done = std::thread::scope(|scope| {
            // A thread that cannot be started leaves its share to the others.
            let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..self.threads.min(jobs.len())).filter_map(spawn).collect();
            let mut done = work();
            for helper in helpers {
                done.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            done
        });
        done.sort_by_key(|(job, _)| *job);
        let samples = done.into_iter().map(|(_, sample)| sample).collect::<Result<_, _>>()?;
        let Self { scenario, combinations, first_world, log, options, .. } = self;
        let plan = Plan::new(scenario, combinations, first_world, log.as_ref(), options.detail)?;
        Ok(Measurements::new(plan, options.shard, samples))
    }

    /// `world` is the one that this thread used last, with its run.
    fn run_job(&self, job: usize, world: &mut (u32, Arc<World>)) -> Result<Sample, Error> {
        let count = self.combinations.len();
        let (run, combination) = ((job / count) as u32, &self.combinations[job % count]);
        let redrawn = run > 0 && self.scenario.topology.differs_between_runs();
        if redrawn && world.0 != run {
            *world = (run, Arc::new(World::new(&self.scenario, run, self.memory)?));
        }
        let seeds = Seeds::new(self.scenario.seed, run);
        let (scenario, combination) = self.scenario.supplied(combination)?;
        let outcome = run::simulate(&scenario, &combination, &world.1, self.log.as_ref(), seeds)?;
        Ok(Sample::new(job, &outcome, self.options.detail && !redrawn))
    }
}
