//! A scenario that is ready to run, and the sweep over its combinations on every core.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::footprint;
use super::measurements::{Measurements, Sample};
use super::plan::Plan;
use crate::deployment::Deployment;
use crate::seeds::Seeds;
use crate::workload::RequestLog;
use crate::world::World;
use crate::{Combination, Error, Scenario, Shard, memory, run};

/// How a sweep is carried out. None of it changes a result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// How many runs go at once. By default one for each core, and fewer if memory is short.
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
    log: Option<RequestLog>,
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
        let log = workload
            .trace
            .as_deref()
            .map(|path| RequestLog::read(path, workload, memory))
            .transpose()?;
        let fitting = footprint::runs_that_fit(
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
        self.run_until(&AtomicBool::new(false), progress)
    }

    /// Like [`run`](Self::run), but returns soon after `stop` is set, with the runs that have
    /// finished. If none has, it returns the partial results of those under way.
    pub fn run_until(
        &self,
        stop: &AtomicBool,
        progress: impl Fn() + Sync,
    ) -> Result<Measurements, Error> {
        let (jobs, next) = (self.jobs(), AtomicUsize::new(0));
        let work = || {
            let mut world = (0, Arc::clone(&self.first_world));
            let mut done = Vec::new();
            while let Some(&job) = jobs.get(next.fetch_add(1, Relaxed)) {
                let sample = self.run_job(job, &mut world, stop);
                if sample.is_err() || stop.load(Relaxed) {
                    next.store(jobs.len(), Relaxed);
                }
                done.push((job, sample));
                progress();
            }
            done
        };
        let mut done = std::thread::scope(|scope| {
            // If a thread cannot be started, the others take its jobs.
            let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
            let threads: Vec<_> = (1..self.threads.min(jobs.len())).filter_map(spawn).collect();
            let mut done = work();
            for thread in threads {
                done.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            done
        });
        done.sort_by_key(|(job, _)| *job);
        let done = done.into_iter().map(|(_, run)| run).collect::<Result<Vec<_>, _>>()?;
        let (ended, cut_short): (Vec<_>, Vec<_>) =
            done.into_iter().partition(|run| !run.is_cut_short);
        let Self { scenario, combinations, first_world, log, options, .. } = self;
        let mut plan =
            Plan::new(scenario, combinations, first_world, log.as_ref(), options.detail)?;
        let is_interrupted = ended.len() < jobs.len();
        if is_interrupted {
            plan.notes.push(match (ended.len(), jobs.len()) {
                (0, _) => "Interrupted before any run ended: the figures are of runs cut short."
                    .to_owned(),
                (ended, all) => {
                    format!("Interrupted: the figures are of the {ended} runs of {all} that ended.")
                }
            });
        }
        let kept = if ended.is_empty() { cut_short } else { ended };
        let samples = kept.into_iter().map(|run| run.sample).collect();
        Ok(Measurements { shard: options.shard, plan, samples, is_interrupted })
    }

    /// `world` caches the world that this thread used last, with the number of its run.
    fn run_job(
        &self,
        job: usize,
        world: &mut (u32, Arc<World>),
        stop: &AtomicBool,
    ) -> Result<FinishedJob, Error> {
        let count = self.combinations.len();
        let (run, combination) = ((job / count) as u32, &self.combinations[job % count]);
        let redrawn = run > 0 && self.scenario.topology.differs_between_runs();
        if redrawn && world.0 != run {
            *world = (run, Arc::new(World::new(&self.scenario, run, self.memory)?));
        }
        let seeds = Seeds::new(self.scenario.seed, run);
        let (scenario, combination) = self.scenario.adapted_to(combination)?;
        let outcome =
            run::simulate(&scenario, &combination, &world.1, self.log.as_ref(), seeds, stop)?;
        let sample = Sample::new(job, &outcome, self.options.detail && !redrawn);
        Ok(FinishedJob { sample, is_cut_short: outcome.is_cut_short })
    }
}

struct FinishedJob {
    sample: Sample,
    is_cut_short: bool,
}
