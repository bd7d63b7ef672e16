//! A program with its load. It stays connected, and is stopped between its turns.

use std::fs;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use poolcache_load::{ConsumerReport, Flood, Load, Names, Pace, Plan};
use poolcache_tests::{Process, Signal};
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tempfile::TempDir;

use crate::echo::Echo;
use crate::measure::Setup;
use crate::pool;
use crate::programs::{Entry, Launch, Running};
use crate::row::{Face, Program, Row, Traffic};

/// An Interest's lifetime: the shortest that takes two bytes, as the usual ones do.
pub const TIMEOUT: Duration = Duration::from_millis(256);
pub const PATIENCE: Duration = Duration::from_secs(10);
/// The names that hits repeat, and the most Interests that an open loop has outstanding on them.
const NAMES: usize = 4096;
/// The closed loop takes the first of these windows that the program carries without loss.
const WINDOWS: [usize; 3] = [256, 64, 16];
/// More Data than poolcache's default cache holds, so that each miss then evicts.
const FILL: u64 = 70_000;
/// A pool stops looking up a prefix that never hits after twice its capacity in misses.
const POOL_FILL: u64 = 3 * pool::CAPACITY as u64;
const FILL_LIMIT: Duration = Duration::from_secs(20);
const DOZE: Duration = Duration::from_millis(1);
const SETTLING: Duration = Duration::from_millis(20);

/// The CPUs that this process may use: the last for the load, and the others for forwarders.
pub struct Cpus {
    forwarders: Vec<usize>,
    load: usize,
}

impl Cpus {
    pub fn allowed() -> Result<Self> {
        let set = sched_getaffinity(None)?;
        let mut forwarders: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| set.is_set(cpu)).collect();
        let load = forwarders.pop().filter(|_| !forwarders.is_empty());
        Ok(Self { load: load.context("the forwarder and the load need a CPU each")?, forwarders })
    }

    /// One for each worker, if there are that many.
    pub fn of_forwarder(&self, row: &Row) -> &[usize] {
        &self.forwarders[..row.workers.min(self.forwarders.len())]
    }
}

/// Moves this thread, and what it starts from now on.
fn pin(cpus: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().for_each(|&cpu| set.set(cpu));
    Ok(sched_setaffinity(None, &set)?)
}

/// What a turn in the closed loop carried.
#[derive(Clone, Copy)]
pub struct Carried {
    pub data: u64,
    pub per_second: f64,
    pub lost: u64,
    /// The share of the time in which the load had work.
    pub busy: f64,
}

enum Driver {
    Load(Box<Load>),
    Echo(Echo),
}

pub struct Contestant<'a> {
    pub program: Program,
    pub window: usize,
    pub data_bytes: usize,
    traffic: Traffic,
    stop: &'a AtomicBool,
    driver: Driver,
    running: Running,
    _dir: TempDir,
}

impl<'a> Contestant<'a> {
    /// Starts a program, warms it up and stops it. An echo gets frames of `data_bytes`.
    pub fn start(
        program: Program,
        row: &Row,
        data_bytes: usize,
        setup: &Setup<'a>,
    ) -> Result<Self> {
        let (dir, cpus, stop) = (TempDir::new()?, setup.cpus.of_forwarder(row), setup.stop);
        let baseline = setup.baseline.as_ref().filter(|_| program == Program::Baseline);
        let poolcache = baseline.unwrap_or(&setup.poolcache);
        pin(cpus)?;
        let started = Launch { row, dir: dir.path(), cpus, poolcache }.start(program);
        pin(&[setup.cpus.load])?;
        let (running, entry) = started?;
        let driver = match entry {
            Entry::Echo(uri) => Driver::Echo(Echo::open(&uri, data_bytes)?),
            Entry::Forwarder(links) => {
                let mut load = Load::start(Plan {
                    payload: row.payload,
                    names: match row.traffic {
                        Traffic::Hits if row.pool.is_some() => Names::Repeated(pool::NAMES),
                        Traffic::Hits => Names::Repeated(NAMES),
                        Traffic::Misses => Names::Distinct,
                    },
                    pace: Pace::Window(NAMES),
                    warmup: Duration::ZERO,
                    timeout: TIMEOUT,
                    patience: PATIENCE,
                    udp_offload: row.face != Face::Udp,
                    ..*links
                })?;
                load.prepare(stop)?;
                Driver::Load(Box::new(load))
            }
        };
        let (traffic, window) = (row.traffic, WINDOWS[0]);
        let mut this =
            Self { program, window, data_bytes, traffic, stop, driver, running, _dir: dir };
        this.warm_up(if row.pool.is_some() { POOL_FILL } else { FILL })?;
        this.pause()?;
        Ok(this)
    }

    fn warm_up(&mut self, fill: u64) -> Result<()> {
        for window in WINDOWS {
            self.window = window;
            // A second chance, so that one stall of the machine does not shrink the window.
            if self.closed_loop(SETTLING)?.lost == 0 || self.closed_loop(SETTLING)?.lost == 0 {
                break;
            }
        }
        let (began, mut data) = (Instant::now(), 0);
        if matches!(self.program, Program::Poolcache | Program::Baseline | Program::Lone)
            && self.traffic == Traffic::Misses
        {
            while data < fill && began.elapsed() < FILL_LIMIT {
                data += self.closed_loop(SETTLING)?.data;
            }
        }
        Ok(())
    }

    /// Ends the program without showing its log, as dropping it would.
    pub fn retire(mut self) {
        for process in self.running.processes() {
            let _only_noise = fs::remove_file(process.stdout_path().with_file_name("stderr"));
        }
    }

    /// Lets the program run during `work`.
    pub fn awake<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.running.processes().iter_mut().try_for_each(|process| process.signal(Signal::CONT))?;
        let outcome = work(self);
        self.pause()?;
        outcome
    }

    fn pause(&mut self) -> Result<()> {
        let [process] = self.running.processes() else {
            // Stopped members would suspect each other. Idle ones are asleep after a moment.
            std::thread::sleep(DOZE);
            return self.running.processes().iter_mut().try_for_each(Process::ensure_running);
        };
        process.signal(Signal::STOP)?;
        let pid = Pid::from_raw(process.id().try_into()?).context("a child has no id")?;
        let until = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(pid), until)?;
        process.ensure_running()
    }

    /// The time that the program's threads have run. It is exact while none of them runs.
    pub fn cpu_time(&mut self) -> Result<Duration> {
        let mut nanos = 0;
        for process in self.running.processes() {
            for task in fs::read_dir(format!("/proc/{}/task", process.id()))? {
                let text = fs::read_to_string(task?.path().join("schedstat"))?;
                nanos += text.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        Ok(Duration::from_nanos(nanos))
    }

    pub fn closed_loop(&mut self, duration: Duration) -> Result<Carried> {
        if let Driver::Echo(echo) = &mut self.driver {
            return echo.turn(self.window, duration);
        }
        let (seen, busy) = self.ask(Pace::Window(self.window), duration)?;
        let lost = seen.lost + seen.nacks;
        Ok(Carried { data: seen.data, per_second: seen.data_per_second, lost, busy })
    }

    pub fn open_loop(&mut self, rate: f64, duration: Duration) -> Result<ConsumerReport> {
        Ok(self.ask(Pace::Rate((rate as u64).max(1)), duration)?.0)
    }

    pub fn flood(&mut self, rate: f64, lead: Duration, duration: Duration) -> Result<Flood> {
        let flood = self.load()?.flood((rate as u64).max(1), lead, duration)?;
        ensure!(flood.wrong == 0, "{} packets came back wrong", flood.wrong);
        Ok(flood)
    }

    fn load(&mut self) -> Result<&mut Load> {
        let Driver::Load(load) = &mut self.driver else { bail!("an echo takes no Interests") };
        Ok(load)
    }

    /// Fails if a packet is wrong, or if the traffic is not what the row says.
    fn ask(&mut self, pace: Pace, duration: Duration) -> Result<(ConsumerReport, f64)> {
        let stop = self.stop;
        let report = self.load()?.turn(pace, duration, stop)?;
        let seen = report.consumer.context("the load has no consumer")?;
        ensure!(!report.interrupted, "interrupted");
        ensure!(seen.wrong == 0, "{} packets came back wrong", seen.wrong);
        if let Some(ratio) = report.hit_ratio.filter(|_| seen.data > 100) {
            let share = if self.traffic == Traffic::Hits { ratio } else { 1.0 - ratio };
            ensure!(share > 0.9, "only {:.0}% are {}", share * 100.0, self.traffic.name());
        }
        self.data_bytes = seen.data_bytes;
        Ok((seen, report.busy_ratio))
    }
}
