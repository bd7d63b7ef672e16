//! Replays a whole trace: once, in a loop, or once for each cache size of a curve.

use poolcache_dataplane::{Capacity, Policy};
use poolcache_traces::Trace;

use crate::reader::{BatchReader, Step};
use crate::{Apart, Batch, Error, Replayer, Report, Settings};

/// A second replay with the pool's members as independent caches. It plays many batches at a time,
/// so that its tables seldom push the pool's out of the processor's cache.
struct ApartReplay {
    replayer: Replayer,
    backlog: Vec<Batch>,
}

impl ApartReplay {
    const BATCHES: usize = 16;

    fn new(settings: &Settings) -> Result<Option<Self>, Error> {
        if settings.pool.is_none() || !settings.compare_apart || settings.scheme()?.0.name == "lce"
        {
            return Ok(None);
        }
        let apart = Settings { scheme: Some("lce".into()), stages: false, ..settings.clone() };
        Ok(Some(Self { replayer: Replayer::new(&apart)?, backlog: Vec::new() }))
    }

    fn push(&mut self, batch: &Batch) -> Result<(), Error> {
        self.backlog.push(batch.clone());
        if self.backlog.len() < Self::BATCHES { Ok(()) } else { self.play() }
    }

    fn play(&mut self) -> Result<(), Error> {
        self.backlog.drain(..).try_for_each(|batch| self.replayer.play(&batch).map(drop))
    }

    fn finish(mut self) -> Result<Apart, Error> {
        self.play()?;
        let report = self.replayer.report();
        Ok(Apart { hits: report.counters.hits, origin_requests: report.origin_requests })
    }
}

/// The batches that stay in memory to be played again.
struct RetainedBatches {
    batches: Vec<Batch>,
    /// The memory that more batches may take.
    bytes_left: u64,
}

impl RetainedBatches {
    /// The batches may take half of the available memory. The rest is left to the cache.
    fn new() -> Self {
        let bytes_left =
            poolcache_tables::system::available_bytes().map_or(u64::MAX, |bytes| bytes / 2);
        Self { batches: Vec::new(), bytes_left }
    }

    fn push(&mut self, batch: &Batch) -> Result<(), Error> {
        self.bytes_left =
            self.bytes_left.checked_sub(batch.memory() as u64).ok_or(Error::TooLarge)?;
        self.batches.push(batch.clone());
        Ok(())
    }
}

/// Replays a trace. `keep_going` is called often with the progress, and ends the replay early by
/// returning false.
pub fn replay(
    trace: &mut Trace,
    settings: &Settings,
    mut keep_going: impl FnMut(Step) -> bool,
) -> Result<Report, Error> {
    let (mut replayer, mut reader) = (Replayer::new(settings)?, BatchReader::new(trace, settings));
    let (mut batch, mut retained) = (Batch::default(), RetainedBatches::new());
    let mut comparison = ApartReplay::new(settings)?;
    while reader.fill(&mut batch, &mut keep_going)? {
        replayer.play(&batch)?;
        comparison.iter_mut().try_for_each(|apart| apart.push(&batch))?;
        if settings.loops > 1 {
            retained.push(&batch)?;
        }
    }
    let count = retained.batches.len() as u64;
    let total = count.saturating_mul(settings.loops);
    for done in count..total {
        reader.is_stopped = reader.is_stopped || !keep_going(Step::Looping(done, total));
        if reader.is_stopped {
            break;
        }
        let batch = play_again(&mut replayer, &mut retained, done)?;
        comparison.iter_mut().try_for_each(|apart| apart.push(batch))?;
    }
    replayer.finish();
    let mut report = replayer.report();
    if let Some(pool) = &mut report.pool {
        pool.apart = comparison.map(ApartReplay::finish).transpose()?;
        if reader.trace.is_capture() {
            report.warnings.push(
                "a pool plays a capture's Interests as requests of their senders; its Data, Nacks and fragments are left out".into(),
            );
        }
    }
    report.warnings.extend_from_slice(reader.trace.warnings());
    let BatchReader { trace, first_damaged, is_stopped, .. } = reader;
    Ok(Report { skipped: trace.skipped(), first_damaged, is_partial: is_stopped, ..report })
}

/// The hit ratio of one cache.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CurvePoint {
    /// Its policy.
    pub policy: Policy,
    /// Its capacity in packets.
    pub packets: u64,
    /// The share of the requests that it answered.
    pub hit_ratio: f64,
}

/// Replays a trace with each policy and caches of 1, 2, 5, 10, 20, ... packets, up to the first that
/// evicts nothing. The settings' own capacity and policy do not count.
pub fn curve(
    trace: &mut Trace,
    settings: &Settings,
    policies: &[Policy],
    mut keep_going: impl FnMut(Step) -> bool,
) -> Result<Vec<CurvePoint>, Error> {
    settings.check()?;
    let (mut reader, mut batch, mut retained) =
        (BatchReader::new(trace, settings), Batch::default(), RetainedBatches::new());
    while reader.fill(&mut batch, &mut keep_going)? {
        retained.push(&batch)?;
    }
    let (mut points, count) = (Vec::new(), retained.batches.len() as u64);
    let total = count.saturating_mul(settings.loops);
    for &policy in policies {
        for packets in (0..10).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power))) {
            let capacity = Capacity::Packets(packets);
            let mut replayer = Replayer::new(&Settings { capacity, policy, ..settings.clone() })?;
            for done in 0..total {
                if reader.is_stopped || !keep_going(Step::Looping(done, total)) {
                    return Ok(points);
                }
                play_again(&mut replayer, &mut retained, done)?;
            }
            let report = replayer.report();
            points.push(CurvePoint { policy, packets, hit_ratio: report.hit_ratio() });
            if report.counters.evictions == 0 && packets >= settings.workers as u64 {
                break;
            }
        }
    }
    Ok(points)
}

/// Plays batch number `done`, modulo the number of batches, with new nonces. Returns that batch.
fn play_again<'a>(
    replayer: &mut Replayer,
    retained: &'a mut RetainedBatches,
    done: u64,
) -> Result<&'a Batch, Error> {
    let at = (done % retained.batches.len() as u64) as usize;
    if at == 0 {
        replayer.rewind();
    }
    retained.batches[at].renew_nonces();
    replayer.play(&retained.batches[at]).map(|_| &retained.batches[at])
}
