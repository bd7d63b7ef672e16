//! Measures one row. A virtual machine's speed changes from second to second, so the programs take
//! many short turns, and each ratio is taken within a round.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use poolcache_benches::median;

use crate::programs::missing_command;
use crate::results::{ClosedLoopResult, Figures, OpenLoop, Peak, Spread};
use crate::row::{Program, Row};
use crate::setup::Setup;
use crate::steal::StealFilter;
use crate::under_test::ProgramUnderTest;

/// Unmeasured load at the start of a turn, while the CPU's caches fill again.
const TURN_WARM_UP: Duration = Duration::from_millis(5);
const TURN: Duration = Duration::from_millis(30);
/// How long an open loop lasts.
const OPEN_LOOP_TRIAL: Duration = Duration::from_millis(50);
/// A flood counts only once it has lasted longer than an Interest lives, as a collapse takes that long.
const FLOOD_LEAD: Duration = Duration::from_millis(300);
const FLOOD: Duration = Duration::from_millis(100);
/// How often the search, the latency and the flood are repeated.
const REPEATS: usize = 5;
const SEARCH_STEPS: usize = 5;
/// Where the search's range ends, as a multiple of the closed loop's rate.
const SEARCH_TOP: f64 = 1.25;
const MAX_LOSS: f64 = 0.001;
/// The share of the offered rate that must be answered. Without this, a growing queue would hide
/// the loss.
const MIN_ANSWERED: f64 = 0.97;

/// A program, and the results of its turns so far.
struct Samples<'a> {
    under_test: ProgramUnderTest<'a>,
    turns: Vec<ClosedLoopResult>,
    /// The CPU time for each Data, turn by turn.
    costs: Vec<f64>,
    data: u64,
    cpu: Duration,
}

impl<'a> Samples<'a> {
    fn new(under_test: ProgramUnderTest<'a>) -> Self {
        Self { under_test, turns: Vec::new(), costs: Vec::new(), data: 0, cpu: Duration::ZERO }
    }

    fn take_turn(&mut self, steal_filter: &StealFilter) -> Result<()> {
        let under_test = &mut self.under_test;
        let (lead, turn, cpu) = steal_filter.trial(|| {
            let before = under_test.cpu_time()?;
            let (lead, turn) = under_test
                .while_resumed(|c| Ok((c.closed_loop(TURN_WARM_UP)?, c.closed_loop(TURN)?)))?;
            Ok((lead, turn, under_test.cpu_time()?.saturating_sub(before)))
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
            window: self.under_test.window,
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
    let mut ours = Samples::new(ProgramUnderTest::start(Program::Poolcache, row, 0, setup)?);
    let data_bytes = ours.under_test.data_bytes;
    let mut running_peers = Vec::new();
    for &peer in if setup.baseline.is_some() { &[Program::Baseline] } else { row.peers() } {
        setup.check_not_stopped()?;
        let started = match missing_command(peer) {
            Some(command) => Err(anyhow::anyhow!("{command} is not on PATH")),
            None => ProgramUnderTest::start(peer, row, data_bytes, setup),
        };
        running_peers.extend(started.map(Samples::new).map_err(|error| leave_out(peer, error)));
    }
    let steal_filter = &StealFilter::new(setup.attempts);
    for _ in 0..setup.rounds {
        ours.take_turn(steal_filter)?;
        running_peers.retain_mut(|peer| {
            peer.take_turn(steal_filter)
                .map_err(|error| leave_out(peer.under_test.program, error))
                .is_ok()
        });
    }
    let mut peers = BTreeMap::new();
    for peer in running_peers {
        let program = peer.under_test.program;
        peers.extend(
            peer.peak(&ours).map(|peak| (program, peak)).map_err(|e| leave_out(program, e)),
        );
        peer.under_test.stop_quietly();
    }
    let peak = ours.peak(&ours)?;
    let open_loop = |ours: &mut ProgramUnderTest<'_>| {
        open_loop(ours, peak.data_per_second.median, steal_filter)
    };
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
            Some(ours.under_test.while_resumed(open_loop)?)
        },
        stolen: steal_filter.stolen_share(),
    })
}

fn open_loop(
    ours: &mut ProgramUnderTest<'_>,
    peak: f64,
    steal_filter: &StealFilter,
) -> Result<OpenLoop> {
    let mut is_sustained = |rate| {
        let seen = steal_filter.trial(|| ours.open_loop(rate, OPEN_LOOP_TRIAL))?;
        Ok(seen.loss_ratio < MAX_LOSS && seen.data_per_second >= MIN_ANSWERED * rate)
    };
    let lossless = median(repeat(|| highest_sustained_rate(SEARCH_TOP * peak, &mut is_sustained))?);
    let latencies = repeat(|| {
        steal_filter.trial(|| Ok(ours.open_loop(lossless / 2.0, OPEN_LOOP_TRIAL)?.latency_us))
    })?;
    let latencies: Option<Vec<_>> =
        latencies.into_iter().map(|seen| seen.map(|us| [us.p50, us.p99, us.p999])).collect();
    let floods = repeat(|| {
        let before = steal_filter.trial(|| ours.closed_loop(FLOOD))?.per_second.max(1.0);
        let flood = steal_filter.trial(|| ours.flood(2.0 * before, FLOOD_LEAD, FLOOD))?;
        // The machine may have changed its speed meanwhile.
        let peak = before.midpoint(steal_filter.trial(|| ours.closed_loop(FLOOD))?.per_second);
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

/// The highest rate below `top` that is sustained, by bisection; zero if none is.
fn highest_sustained_rate(
    mut top: f64,
    mut is_sustained: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    let mut sustained = 0.0;
    for _ in 0..SEARCH_STEPS {
        let rate = (sustained + top) / 2.0;
        *(if is_sustained(rate)? { &mut sustained } else { &mut top }) = rate;
    }
    Ok(sustained)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_returns_only_a_rate_that_was_sustained() {
        assert_eq!(highest_sustained_rate(3200.0, |rate| Ok(rate <= 1234.0)).unwrap(), 1200.0);
        assert_eq!(highest_sustained_rate(3200.0, |_| Ok(false)).unwrap(), 0.0);
    }
}
