//! The phases of a run: wait for the first Data, fill the cache, warm up and measure.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use poolcache_dataplane::Instant;

use crate::endpoints::Endpoints;
use crate::{ConsumerReport, Error, FaceUri, Flood, Names, Pace, Plan, ProducerReport, Report};

/// The most Interests that are sent between two polls for answers.
const MAX_BURST: usize = 64;
/// The same limit in a flood, which must send faster than the answers come.
const FLOOD_BURST: usize = 256;
/// A flood is over when nothing has come for this long.
const FLOOD_END_SILENCE: Duration = Duration::from_millis(10);
/// The window while the cache is filled: small enough for any forwarder to lose nothing.
const FILL_WINDOW: usize = 32;
/// An open loop that falls further behind than this skips the late Interests, so that it sends no
/// burst.
const MAX_LAG: Duration = Duration::from_millis(10);
const IDLE_SLEEP: Duration = Duration::from_millis(1);
const PROBE_INTERVAL: Duration = Duration::from_millis(20);

/// A run whose faces are open and whose prefix is registered. It stays on its thread.
pub struct Load {
    plan: Plan,
    endpoints: Endpoints,
}

/// A period of sending, which ends at whichever limit comes first.
#[derive(Clone, Copy)]
struct Phase {
    pace: Pace,
    duration: Option<Duration>,
    count: Option<u64>,
}

impl Load {
    /// Opens the faces, and registers the prefix if the plan says so.
    pub fn start(plan: Plan) -> Result<Self, Error> {
        plan.check()?;
        Ok(Self { endpoints: Endpoints::open(&plan)?, plan })
    }

    /// Where a listening producer listens, with the port that the kernel chose for port 0.
    pub fn listening(&self) -> Option<&FaceUri> {
        self.endpoints.listening.as_ref()
    }

    /// Runs to the end of the plan, or until `stop` is set. It waits for the outstanding answers
    /// either way.
    pub fn run(mut self, stop: &AtomicBool) -> Result<Report, Error> {
        self.prepare(stop)?;
        let Plan { pace, duration, count, .. } = self.plan;
        self.measure(Phase { pace, duration, count }, stop)
    }

    /// Waits for the first Data, fills the cache and warms up. [`run`](Self::run) begins with this.
    pub fn prepare(&mut self, stop: &AtomicBool) -> Result<(), Error> {
        let Plan { pace, warmup, names, .. } = self.plan;
        if self.endpoints.consumer.is_some() {
            self.probe(stop)?;
            if let Names::Repeated(names) = names {
                let pace = Pace::Window(FILL_WINDOW);
                self.consume(Phase { pace, duration: None, count: Some(names as u64) }, stop)?;
            }
            self.consume(Phase { pace, duration: Some(warmup), count: None }, stop)?;
        }
        Ok(())
    }

    /// Measures for `duration` at `pace`. Call it any number of times after
    /// [`prepare`](Self::prepare), to interleave the measurements of several forwarders. The plan's
    /// own pace still bounds the number of outstanding Interests.
    pub fn turn(
        &mut self,
        pace: Pace,
        duration: Duration,
        stop: &AtomicBool,
    ) -> Result<Report, Error> {
        Plan { pace, ..self.plan.clone() }.check()?;
        self.measure(Phase { pace, duration: Some(duration), count: None }, stop)
    }

    /// Offers `rate` Interests a second without recording them, which is cheaper than an open loop
    /// and never waits for a name to be free. It lets the queues fill for `lead`, and then counts
    /// for `duration`. It returns when the answers have stopped, or after the plan's `patience`.
    pub fn flood(&mut self, rate: u64, lead: Duration, duration: Duration) -> Result<Flood, Error> {
        Plan { pace: Pace::Rate(rate), ..self.plan.clone() }.check()?;
        let mut schedule = Schedule { start: self.endpoints.faces.now(), done: 0 };
        let mut offer = |rate: Option<u64>, duration: Duration| {
            let (start, mut flood) = (self.endpoints.faces.now(), Flood::default());
            let (mut now, mut sent) = (start, 0);
            while let (Some(consumer), true) =
                (&mut self.endpoints.consumer, now < start + duration)
            {
                let due = rate.map_or(0, |rate| schedule.due(rate, now).0.min(FLOOD_BURST));
                consumer.send_untracked(due, self.endpoints.reactor.output());
                schedule.done += due as u64;
                sent += due;
                now = self.endpoints.drain()?;
            }
            if let Some(consumer) = &mut self.endpoints.consumer {
                let counts = std::mem::take(&mut consumer.counts);
                let seconds = (now - start).as_secs_f64().max(f64::MIN_POSITIVE);
                flood = Flood {
                    interests_per_second: sent as f64 / seconds,
                    data_per_second: counts.unexpected as f64 / seconds,
                    wrong: counts.wrong,
                };
            }
            Ok::<_, Error>(flood)
        };
        let wrong = offer(Some(rate), lead)?.wrong;
        let mut flood = offer(Some(rate), duration)?;
        flood.wrong += wrong;
        for _ in 0..self.plan.patience.div_duration_f64(FLOOD_END_SILENCE) as u64 {
            let late = offer(None, FLOOD_END_SILENCE)?;
            flood.wrong += late.wrong;
            if late.data_per_second == 0.0 {
                break;
            }
        }
        Ok(flood)
    }

    fn measure(&mut self, phase: Phase, stop: &AtomicBool) -> Result<Report, Error> {
        if let Some(producer) = &mut self.endpoints.producer {
            producer.report = ProducerReport::default();
        }
        self.endpoints.idle = Duration::ZERO;
        let (start, earlier_drops) = (self.endpoints.faces.now(), self.endpoints.faces.drops());
        let consumer = match self.endpoints.consumer.is_some() {
            true => self.consume(phase, stop)?,
            false => self.produce(stop).map(|()| None)?,
        };

        let producer = self.endpoints.producer.as_ref().map(|producer| producer.report);
        let hits = |(consumer, producer): (ConsumerReport, ProducerReport)| {
            (consumer.data > 0).then(|| {
                consumer.data.saturating_sub(producer.answered) as f64 / consumer.data as f64
            })
        };
        let elapsed = (self.endpoints.faces.now() - start).as_secs_f64();
        let seconds = consumer.map_or(elapsed, |seen| seen.seconds).max(f64::MIN_POSITIVE);
        let drops = self.endpoints.faces.drops().into_iter().zip(earlier_drops);
        let drops = drops.map(|((reason, now), (_, earlier))| (reason.name(), now - earlier));
        Ok(Report {
            consumer,
            producer,
            hit_ratio: consumer.zip(producer).and_then(hits),
            busy_ratio: ((elapsed - self.endpoints.idle.as_secs_f64()) / seconds).clamp(0.0, 1.0),
            drops: drops.filter(|&(_, count)| count > 0).collect::<BTreeMap<_, _>>(),
            interrupted: stop.load(Relaxed),
        })
    }

    /// Sends single Interests until Data comes, because a link or a route may not be ready yet.
    fn probe(&mut self, stop: &AtomicBool) -> Result<(), Error> {
        let (deadline, mut next) = (self.endpoints.faces.now() + self.plan.patience, Instant::ZERO);
        while !stop.load(Relaxed) {
            let now = self.endpoints.poll(false, IDLE_SLEEP)?;
            let Some(consumer) = &mut self.endpoints.consumer else { break };
            consumer.expire(now);
            if consumer.counts.data > 0 {
                break;
            }
            if now >= deadline {
                let cause = match consumer.counts {
                    ConsumerReport { wrong: 1.., .. } => {
                        "what comes is not what this tool's producer makes"
                    }
                    ConsumerReport { nacks: 1.., .. } => "the Interests are refused with Nacks",
                    ConsumerReport { sent: 0, .. } => "the link is down",
                    _ => "there is no answer",
                };
                return Err(Error::NoData { prefix: self.plan.prefix.clone(), cause });
            }
            if now >= next && self.endpoints.faces.list().iter().all(|face| face.up) {
                consumer.send_interests(1, now, self.endpoints.reactor.output());
                next = now + PROBE_INTERVAL;
            }
        }
        self.consume(Phase { pace: Pace::Window(1), duration: None, count: Some(0) }, stop)
            .map(drop)
    }

    fn consume(
        &mut self,
        phase: Phase,
        stop: &AtomicBool,
    ) -> Result<Option<ConsumerReport>, Error> {
        let start = self.endpoints.faces.now();
        let end = phase.duration.map_or(Instant::NEVER, |duration| start + duration);
        let mut left = phase.count.unwrap_or(u64::MAX);
        let mut schedule = Schedule { start, done: 0 };
        let mut stopped = None;
        loop {
            let Some(consumer) = &mut self.endpoints.consumer else { return Ok(None) };
            let now = self.endpoints.faces.now();
            // Expiry uses the time of the last poll, because answers that came later have not been
            // read.
            consumer.expire(self.endpoints.reactor.now());
            if stopped.is_none() && (left == 0 || now >= end || stop.load(Relaxed)) {
                stopped = Some(now);
            }
            let (wanted, max_sleep) = match (stopped, phase.pace) {
                (Some(stopped), _) if consumer.outstanding == 0 => {
                    return Ok(Some(
                        consumer.finish(stopped - start, consumer.last_answer - start),
                    ));
                }
                (Some(_), _) => (0, IDLE_SLEEP),
                (None, Pace::Window(window)) => {
                    (window.saturating_sub(consumer.outstanding), IDLE_SLEEP)
                }
                (None, Pace::Rate(rate)) => schedule.due(rate, now),
            };
            let wanted = wanted.min(left.min(MAX_BURST as u64) as usize);
            let sent = consumer.send_interests(wanted, now, self.endpoints.reactor.output());
            left -= sent as u64;
            schedule.done += sent as u64;
            self.endpoints.poll(sent > 0, max_sleep)?;
        }
    }

    fn produce(&mut self, stop: &AtomicBool) -> Result<(), Error> {
        let end = self
            .plan
            .duration
            .map_or(Instant::NEVER, |duration| self.endpoints.faces.now() + duration);
        let most = self.plan.count.unwrap_or(u64::MAX);
        let is_done = |endpoints: &Endpoints| {
            endpoints.producer.as_ref().is_none_or(|p| p.report.answered >= most)
        };
        while !stop.load(Relaxed)
            && !is_done(&self.endpoints)
            && self.endpoints.poll(false, 50 * IDLE_SLEEP)? < end
        {}
        self.endpoints.reactor.flush();
        Ok(())
    }
}

/// When the Interests of an open loop are due.
struct Schedule {
    start: Instant,
    /// How many Interests were sent or skipped.
    done: u64,
}

impl Schedule {
    /// How many Interests are due, and how long the caller may sleep without being late for the
    /// next.
    fn due(&mut self, rate: u64, now: Instant) -> (usize, Duration) {
        let by = |elapsed: Duration| (elapsed.as_secs_f64() * rate as f64) as u64;
        let elapsed = now - self.start;
        self.done = self.done.max(by(elapsed.saturating_sub(MAX_LAG)));
        let is_far = by(elapsed + 2 * IDLE_SLEEP) < self.done;
        (
            (by(elapsed) + 1).saturating_sub(self.done) as usize,
            if is_far { IDLE_SLEEP } else { Duration::ZERO },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_open_loop_keeps_its_rate_and_does_not_make_up_for_a_long_stall() {
        let mut schedule = Schedule { start: Instant::ZERO, done: 0 };
        let mut send_at = |micros: u64| {
            let (due, _) = schedule.due(10_000, Instant::from_nanos(micros * 1000 + 1));
            schedule.done += due as u64;
            due
        };
        assert_eq!((0..1_000_000).step_by(10).map(&mut send_at).sum::<usize>(), 10_000);
        assert_eq!(send_at(2_000_000), 101);
    }
}
