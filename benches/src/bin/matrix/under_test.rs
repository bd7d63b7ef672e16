//! A program under test, with the load that drives it. The load stays connected, and the program is
//! paused by SIGSTOP while others are measured.

use std::fs;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use poolcache_load::{ConsumerReport, Flood, Load, Names, Pace, Plan};
use poolcache_tests::{Process, Signal};
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use tempfile::TempDir;

use crate::echo::Echo;
use crate::launch::{Connection, Launcher, Processes};
use crate::pool;
use crate::results::ClosedLoopResult;
use crate::row::{Face, Program, Row, Traffic};
use crate::setup::{INTEREST_LIFETIME, START_TIMEOUT, Setup, pin};

/// The names that hits repeat, and the most Interests that an open loop has outstanding on them.
const NAMES: usize = 4096;
/// The closed loop takes the first of these windows that the program carries without loss.
const WINDOWS: [usize; 3] = [256, 64, 16];
/// More Data than poolcache's default cache holds, so that each miss then evicts.
const FILL: u64 = 70_000;
/// A pool stops looking up a prefix that never hits after twice its capacity in misses.
const POOL_FILL: u64 = 3 * pool::CAPACITY as u64;
const FILL_LIMIT: Duration = Duration::from_secs(20);
const POOL_IDLE_WAIT: Duration = Duration::from_millis(1);
const WARM_UP_STEP: Duration = Duration::from_millis(20);

enum Driver {
    Load(Box<Load>),
    Echo(Echo),
}

pub struct ProgramUnderTest<'a> {
    pub program: Program,
    pub window: usize,
    pub data_bytes: usize,
    traffic: Traffic,
    stop: &'a AtomicBool,
    driver: Driver,
    processes: Processes,
    _dir: TempDir,
}

impl<'a> ProgramUnderTest<'a> {
    /// Starts a program, warms it up and pauses it. An echo gets frames of `data_bytes`.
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
        let started = Launcher { row, dir: dir.path(), cpus, poolcache }.start(program);
        pin(&[setup.cpus.load])?;
        let (processes, connection) = started?;
        let driver = match connection {
            Connection::Echo(uri) => Driver::Echo(Echo::open(&uri, data_bytes)?),
            Connection::Forwarder(links) => {
                let mut load = Load::start(Plan {
                    payload: row.payload,
                    names: match row.traffic {
                        Traffic::Hits if row.pool.is_some() => Names::Repeated(pool::NAMES),
                        Traffic::Hits => Names::Repeated(NAMES),
                        Traffic::Misses => Names::Distinct,
                    },
                    pace: Pace::Window(NAMES),
                    warmup: Duration::ZERO,
                    timeout: INTEREST_LIFETIME,
                    patience: START_TIMEOUT,
                    udp_offload: row.face != Face::Udp,
                    ..*links
                })?;
                load.prepare(stop)?;
                Driver::Load(Box::new(load))
            }
        };
        let (traffic, window) = (row.traffic, WINDOWS[0]);
        let mut this =
            Self { program, window, data_bytes, traffic, stop, driver, processes, _dir: dir };
        this.warm_up(if row.pool.is_some() { POOL_FILL } else { FILL })?;
        this.pause()?;
        Ok(this)
    }

    fn warm_up(&mut self, fill: u64) -> Result<()> {
        for window in WINDOWS {
            self.window = window;
            // A second chance, so that one stall of the machine does not shrink the window.
            if self.closed_loop(WARM_UP_STEP)?.lost == 0
                || self.closed_loop(WARM_UP_STEP)?.lost == 0
            {
                break;
            }
        }
        let (began, mut data) = (Instant::now(), 0);
        if matches!(self.program, Program::Poolcache | Program::Baseline | Program::Lone)
            && self.traffic == Traffic::Misses
        {
            while data < fill && began.elapsed() < FILL_LIMIT {
                data += self.closed_loop(WARM_UP_STEP)?.data;
            }
        }
        Ok(())
    }

    /// Ends the program and discards its log, which dropping it would print.
    pub fn stop_quietly(mut self) {
        for process in self.processes.all() {
            let _ = fs::remove_file(process.stdout_path().with_file_name("stderr"));
        }
    }

    /// Resumes the program for `work`, and pauses it again.
    pub fn while_resumed<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.processes.all().iter_mut().try_for_each(|process| process.signal(Signal::CONT))?;
        let outcome = work(self);
        self.pause()?;
        outcome
    }

    fn pause(&mut self) -> Result<()> {
        let [process] = self.processes.all() else {
            // Paused members would suspect each other of failure, so they stay running. Idle ones
            // sleep after a moment.
            std::thread::sleep(POOL_IDLE_WAIT);
            return self.processes.all().iter_mut().try_for_each(Process::ensure_running);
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
        for process in self.processes.all() {
            for task in fs::read_dir(format!("/proc/{}/task", process.id()))? {
                let text = fs::read_to_string(task?.path().join("schedstat"))?;
                nanos += text.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        Ok(Duration::from_nanos(nanos))
    }

    pub fn closed_loop(&mut self, duration: Duration) -> Result<ClosedLoopResult> {
        if let Driver::Echo(echo) = &mut self.driver {
            return echo.closed_loop(self.window, duration);
        }
        let (seen, busy) = self.measure(Pace::Window(self.window), duration)?;
        let lost = seen.lost + seen.nacks;
        Ok(ClosedLoopResult { data: seen.data, per_second: seen.data_per_second, lost, busy })
    }

    pub fn open_loop(&mut self, rate: f64, duration: Duration) -> Result<ConsumerReport> {
        Ok(self.measure(Pace::Rate((rate as u64).max(1)), duration)?.0)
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
    fn measure(&mut self, pace: Pace, duration: Duration) -> Result<(ConsumerReport, f64)> {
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
