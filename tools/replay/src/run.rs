//! Whole traces: reading them in batches, looping, and the curve over cache sizes.

use poolcache_dataplane::{Capacity, DropReason, Policy};
use poolcache_traces::{Captured, Place, Progress, Record, Trace};
use poolcache_wire::{Name, Packet};

use crate::clients::Clients;
use crate::{Apart, Batch, Error, Replayer, Report, Settings};

/// How far a replay has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Step {
    /// It is in its pass over the file.
    Reading(Progress),
    /// It plays from memory, and has done so many of so many batches.
    Looping(u64, u64),
}

struct Reader<'a> {
    trace: &'a mut Trace,
    /// Only for a pool.
    clients: Option<Clients>,
    serial: u64,
    first_damaged: Vec<(DropReason, Place)>,
    is_stopped: bool,
}

impl<'a> Reader<'a> {
    fn new(trace: &'a mut Trace, settings: &Settings) -> Self {
        Self {
            trace,
            clients: settings.pool.map(Clients::new),
            serial: 0,
            first_damaged: Vec::new(),
            is_stopped: false,
        }
    }

    /// Refills `batch`, and says whether there is anything in it.
    fn fill(
        &mut self,
        batch: &mut Batch,
        go_on: &mut impl FnMut(Step) -> bool,
    ) -> Result<bool, Error> {
        batch.clear();
        while !batch.is_full() && !self.is_stopped {
            let damage = match self.trace.next_record() {
                Ok(Some(Record::Packet(captured))) => match &mut self.clients {
                    None => batch.push_captured(&captured),
                    Some(clients) => {
                        if let Some(name) = requested_name(&captured) {
                            batch.push_request(name, self.serial);
                            batch.set_member(clients.member_of(Some(captured.from.id)));
                        }
                        None
                    }
                },
                Ok(Some(Record::Request(request))) => {
                    batch.push_request(request.name, self.serial);
                    if let Some(clients) = &mut self.clients {
                        batch.set_member(clients.member_of(request.client));
                    }
                    None
                }
                end => {
                    // A stop breaks the reading off, and Ctrl-C also ends whatever feeds a pipe.
                    let error = end.err();
                    self.is_stopped = !go_on(Step::Reading(self.trace.progress()));
                    match error.filter(|_| !self.is_stopped) {
                        Some(error) => return Err(error.into()),
                        None => break,
                    }
                }
            };
            if let Some(reason) =
                damage.filter(|&new| self.first_damaged.iter().all(|d| d.0 != new))
            {
                self.first_damaged.push((reason, self.trace.place()));
            }
            self.serial += 1;
            self.is_stopped =
                self.serial.is_multiple_of(1024) && !go_on(Step::Reading(self.trace.progress()));
        }
        Ok(!batch.is_empty())
    }
}

/// A capture has the answers of one cache, which a pool would not have asked for. So for a pool it
/// is a log of its Interests, apart from those that stay on one machine or link.
fn requested_name<'a>(captured: &Captured<'a>) -> Option<Name<'a>> {
    let Ok((_, Packet::Interest(interest))) = Packet::parse(captured.frame) else { return None };
    let name = interest.base_name();
    let is_scoped = matches!(name.get(0)?.value(), b"localhost" | b"localhop");
    (!is_scoped && name.as_bytes().len() <= poolcache_traces::MAX_NAME).then_some(name)
}

/// The members of a pool as lone nodes. They play many batches at a time, so that their tables
/// seldom push the pool's out of the processor's cache.
struct Comparison {
    replayer: Replayer,
    backlog: Vec<Batch>,
}

impl Comparison {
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

/// Batches that are played more than once.
struct Kept {
    batches: Vec<Batch>,
    room: u64,
}

impl Kept {
    /// They may take half of the memory that is available, and leave the rest to the cache.
    fn new() -> Self {
        let room = poolcache_tables::system::available_bytes().map_or(u64::MAX, |bytes| bytes / 2);
        Self { batches: Vec::new(), room }
    }

    fn push(&mut self, batch: &Batch) -> Result<(), Error> {
        self.room = self.room.checked_sub(batch.memory() as u64).ok_or(Error::TooLarge)?;
        self.batches.push(batch.clone());
        Ok(())
    }
}

/// Replays a trace. `go_on` is told the progress often, and ends the replay early by returning false.
pub fn replay(
    trace: &mut Trace,
    settings: &Settings,
    mut go_on: impl FnMut(Step) -> bool,
) -> Result<Report, Error> {
    let (mut replayer, mut reader) = (Replayer::new(settings)?, Reader::new(trace, settings));
    let (mut batch, mut kept) = (Batch::default(), Kept::new());
    let mut comparison = Comparison::new(settings)?;
    while reader.fill(&mut batch, &mut go_on)? {
        replayer.play(&batch)?;
        comparison.iter_mut().try_for_each(|apart| apart.push(&batch))?;
        if settings.loops > 1 {
            kept.push(&batch)?;
        }
    }
    let count = kept.batches.len() as u64;
    let total = count.saturating_mul(settings.loops);
    for done in count..total {
        reader.is_stopped = reader.is_stopped || !go_on(Step::Looping(done, total));
        if reader.is_stopped {
            break;
        }
        let batch = play_again(&mut replayer, &mut kept, done)?;
        comparison.iter_mut().try_for_each(|apart| apart.push(batch))?;
    }
    replayer.finish();
    let mut report = replayer.report();
    if let Some(pool) = &mut report.pool {
        pool.apart = comparison.map(Comparison::finish).transpose()?;
        if reader.trace.is_capture() {
            report.warnings.push(
                "a pool plays a capture's Interests as requests of their senders; its Data, Nacks and fragments are left out".into(),
            );
        }
    }
    report.warnings.extend_from_slice(reader.trace.warnings());
    let Reader { trace, first_damaged, is_stopped, .. } = reader;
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
    /// The part of the requests that it answered.
    pub hit_ratio: f64,
}

/// Replays a trace with each policy and caches of 1, 2, 5, 10, 20, ... packets, up to the first that
/// evicts nothing. The settings' own capacity and policy do not count.
pub fn curve(
    trace: &mut Trace,
    settings: &Settings,
    policies: &[Policy],
    mut go_on: impl FnMut(Step) -> bool,
) -> Result<Vec<CurvePoint>, Error> {
    settings.check()?;
    let (mut reader, mut batch, mut kept) =
        (Reader::new(trace, settings), Batch::default(), Kept::new());
    while reader.fill(&mut batch, &mut go_on)? {
        kept.push(&batch)?;
    }
    let (mut points, count) = (Vec::new(), kept.batches.len() as u64);
    let total = count.saturating_mul(settings.loops);
    for &policy in policies {
        for packets in (0..10).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power))) {
            let capacity = Capacity::Packets(packets);
            let mut replayer = Replayer::new(&Settings { capacity, policy, ..settings.clone() })?;
            for done in 0..total {
                if reader.is_stopped || !go_on(Step::Looping(done, total)) {
                    return Ok(points);
                }
                play_again(&mut replayer, &mut kept, done)?;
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

/// Plays the kept batch that comes after `done` others, counting round, and returns it.
fn play_again<'a>(
    replayer: &mut Replayer,
    kept: &'a mut Kept,
    done: u64,
) -> Result<&'a Batch, Error> {
    let at = (done % kept.batches.len() as u64) as usize;
    if at == 0 {
        replayer.rewind();
    }
    kept.batches[at].renew_nonces();
    replayer.play(&kept.batches[at]).map(|_| &kept.batches[at])
}
