//! The measurements of one row. A virtual machine's speed changes from second to second, so the
//! contestants take many short turns, and each ratio is taken within a round.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use poolcache_benches::median;

use crate::programs::missing;
use crate::results::{Figures, OpenLoop, Peak, Spread};
use crate::row::{Program, Row};
use crate::steal::Calm;
use crate::under_test::{Carried, Contestant, Cpus};

/// Unmeasured load at the start of a turn, while the CPU's caches fill again.
const LEAD: Duration = Duration::from_millis(5);
const TURN: Duration = Duration::from_millis(30);
/// How long an open loop lasts.
const TRIAL: Duration = Duration::from_millis(50);
/// A flood counts only once it has lasted longer than an Interest lives, as a collapse takes that long.
const FLOOD_LEAD: Duration = Duration::from_millis(300);
const FLOOD: Duration = Duration::from_millis(100);
/// How often the search, the latency and the flood are repeated.
const REPEATS: usize = 5;
const SEARCH_STEPS: usize = 5;
/// Where the search's range ends, as a multiple of the closed loop's rate.
const SEARCH_TOP: f64 = 1.25;
const MAX_LOSS: f64 = 0.001;
/// The share of a rate that must be carried, or else a growing queue would hide the loss.
const KEPT_UP: f64 = 0.97;

/// What all rows share.
pub struct Setup<'a> {
    pub poolcache: PathBuf,
    /// A build that takes the place of the peers.
    pub baseline: Option<PathBuf>,
    pub cpus: Cpus,
    pub rounds: usize,
    pub attempts: usize,
    pub peak_only: bool,
    pub stop: &'a AtomicBool,
}

impl Setup<'_> {
    pub fn go_on(&self) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), "interrupted; --resume measures the remaining rows");
        Ok(())
    }

    fn describe(&self) -> Result<String> {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo")?;
        let model =
            cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        let release = fs::read_to_string("/proc/sys/kernel/osrelease")?;
        let release: Vec<_> = release.split('.').take(2).collect();
        let folder = self.poolcache.parent().and_then(|dir| dir.file_name()).unwrap_or_default();
        let cpu = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
        Ok(format!("{cpu}, Linux {}, the {} build", release.join("."), folder.display()))
    }
}

/// A contestant and its turns so far.
struct Score<'a> {
    contestant: Contestant<'a>,
    turns: Vec<Carried>,
    /// The CPU time for each Data, turn by turn.
    costs: Vec<f64>,
    data: u64,
    cpu: Duration,
}

impl<'a> Score<'a> {
    fn new(contestant: Contestant<'a>) -> Self {
        Self { contestant, turns: Vec::new(), costs: Vec::new(), data: 0, cpu: Duration::ZERO }
    }

    fn take_turn(&mut self, calm: &Calm) -> Result<()> {
        let contestant = &mut self.contestant;
        let (lead, turn, cpu) = calm.trial(|| {
            let before = contestant.cpu_time()?;
            let (lead, turn) =
                contestant.awake(|c| Ok((c.closed_loop(LEAD)?, c.closed_loop(TURN)?)))?;
            Ok((lead, turn, contestant.cpu_time()?.saturating_sub(before)))
        })?;
        self.cpu += cpu;
        self.data += lead.data + turn.data;
        self.costs.push(cpu.as_nanos() as f64 / (lead.data + turn.data) as f64);
        self.turns.push(turn);
        Ok(())
    }

    fn peak(&self, ours: &Self) -> Result<Peak> {
        let ratios = ours.turns.iter().zip(&self.turns).map(|(a, b)| a.per_second / b.per_second);
        let rates = Spread::of(self.turns.iter().map(|turn| turn.per_second));
        Ok(Peak {
            window: self.contestant.window,
            data_per_second: rates
                .filter(|rates| rates.median > 0.0)
                .context("it stopped answering")?,
            ratio: Spread::of(ratios).context("it never answered")?,
            ns_per_data: self.cpu.as_nanos() as f64 / self.data as f64,
            cost_ratio: Spread::of(ours.costs.iter().zip(&self.costs).map(|(a, b)| a / b)),
        })
    }
}

/// Measures a row, in the calling thread's network namespace. A peer that fails is left out.
pub fn row(row: &Row, setup: &Setup<'_>) -> Result<Figures> {
    let leave_out = |peer: Program, error: anyhow::Error| {
        eprintln!("{row}: {} is left out: {error:#}", peer.name());
    };
    let mut ours = Score::new(Contestant::start(Program::Poolcache, row, 0, setup)?);
    let data_bytes = ours.contestant.data_bytes;
    let mut field = Vec::new();
    for &peer in if setup.baseline.is_some() { &[Program::Baseline] } else { row.peers() } {
        setup.go_on()?;
        let started = match missing(peer) {
            Some(command) => Err(anyhow::anyhow!("{command} is not on PATH")),
            None => Contestant::start(peer, row, data_bytes, setup),
        };
        field.extend(started.map(Score::new).map_err(|error| leave_out(peer, error)));
    }
    let calm = &Calm::new(setup.attempts);
    for _ in 0..setup.rounds {
        ours.take_turn(calm)?;
        field.retain_mut(|peer| {
            peer.take_turn(calm).map_err(|error| leave_out(peer.contestant.program, error)).is_ok()
        });
    }
    let mut peers = BTreeMap::new();
    for peer in field {
        let program = peer.contestant.program;
        peers.extend(
            peer.peak(&ours).map(|peak| (program, peak)).map_err(|e| leave_out(program, e)),
        );
        peer.contestant.retire();
    }
    let peak = ours.peak(&ours)?;
    let open_loop = |ours: &mut Contestant<'_>| open_loop(ours, peak.data_per_second.median, calm);
    Ok(Figures {
        setting: setup.describe()?,
        cores: setup.cpus.of_forwarder(row).len(),
        data_bytes,
        load_busy: median(ours.turns.iter().map(|turn| turn.busy)),
        ours: peak,
        peers,
        open_loop: if setup.peak_only || row.pool.is_some() {
            None
        } else {
            Some(ours.contestant.awake(open_loop)?)
        },
        stolen: calm.stolen_share(),
    })
}

fn open_loop(ours: &mut Contestant<'_>, peak: f64, calm: &Calm) -> Result<OpenLoop> {
    let mut is_carried = |rate| {
        let seen = calm.trial(|| ours.open_loop(rate, TRIAL))?;
        Ok(seen.loss_ratio < MAX_LOSS && seen.data_per_second >= KEPT_UP * rate)
    };
    let lossless = median(repeat(|| highest(SEARCH_TOP * peak, &mut is_carried))?);
    let latencies =
        repeat(|| calm.trial(|| Ok(ours.open_loop(lossless / 2.0, TRIAL)?.latency_us)))?;
    let latencies: Option<Vec<_>> =
        latencies.into_iter().map(|seen| seen.map(|us| [us.p50, us.p99, us.p999])).collect();
    let floods = repeat(|| {
        let before = calm.trial(|| ours.closed_loop(FLOOD))?.per_second.max(1.0);
        let flood = calm.trial(|| ours.flood(2.0 * before, FLOOD_LEAD, FLOOD))?;
        // The machine may have changed its speed meanwhile.
        let peak = before.midpoint(calm.trial(|| ours.closed_loop(FLOOD))?.per_second);
        Ok([flood.interests_per_second / peak, flood.data_per_second / peak])
    })?;
    let [flood_offered, flood_delivered] = medians(&floods);
    Ok(OpenLoop {
        lossless_per_second: lossless,
        latency_us: latencies.filter(|_| lossless > 0.0).map(|trials| medians(&trials)),
        flood_offered,
        flood_delivered,
    })
}

fn repeat<T>(mut trial: impl FnMut() -> Result<T>) -> Result<Vec<T>> {
    (0..REPEATS).map(|_| trial()).collect()
}

fn medians<const N: usize>(trials: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|column| median(trials.iter().map(|trial| trial[column])))
}

/// The highest rate below `top` that a bisection finds carried; zero if none is.
fn highest(mut top: f64, mut is_carried: impl FnMut(f64) -> Result<bool>) -> Result<f64> {
    let mut carried = 0.0;
    for _ in 0..SEARCH_STEPS {
        let rate = (carried + top) / 2.0;
        *(if is_carried(rate)? { &mut carried } else { &mut top }) = rate;
    }
    Ok(carried)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_names_only_a_rate_that_was_carried() {
        assert_eq!(highest(3200.0, |rate| Ok(rate <= 1234.0)).unwrap(), 1200.0);
        assert_eq!(highest(3200.0, |_| Ok(false)).unwrap(), 0.0);
    }
}
