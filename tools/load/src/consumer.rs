//! The consumer: sends Interests, and matches and checks the answers. The caller supplies the time.

use std::time::Duration;

use hdrhistogram::Histogram;
use poolcache_dataplane::{FaceId, Instant, Output};
use poolcache_wire::{Interest, LinkHeader};

use crate::plan::MAX_SLOTS;
use crate::series::{InterestBatch, PacketSeries};
use crate::{ConsumerReport, Latency, Names, Pace, Plan};

/// The most slots that one scan for lost Interests visits, so that a scan never delays the load.
const MAX_EXPIRY_SCAN: usize = 4096;

/// An outstanding Interest.
#[derive(Clone, Copy, Debug)]
struct Outstanding {
    serial: u64,
    sent: Instant,
}

#[derive(Debug)]
pub(crate) struct Consumer {
    face: FaceId,
    series: PacketSeries,
    interests: InterestBatch,
    names: Names,
    timeout: Duration,
    /// Interest number `serial` is at index `serial % len`, which is also the number of its name if
    /// names repeat. A serial number whose slot is in use is skipped.
    slots: Vec<Option<Outstanding>>,
    next: u64,
    next_index: usize,
    /// No lower serial number is outstanding.
    oldest: u64,
    pub outstanding: usize,
    pub counts: ConsumerReport,
    /// In nanoseconds.
    latencies: Histogram<u64>,
    pub last_answer: Instant,
}

impl Consumer {
    pub fn new(face: FaceId, plan: &Plan, series: PacketSeries, first_nonce: u32) -> Self {
        let slot_count = match (plan.names, plan.pace) {
            (Names::Repeated(names), _) => names,
            (_, Pace::Window(window)) => (window * 4).min(MAX_SLOTS).next_power_of_two(),
            (_, Pace::Rate(rate)) => ((rate as f64 * plan.timeout.as_secs_f64() * 1.5) as usize)
                .clamp(1024, MAX_SLOTS)
                .next_power_of_two(),
        };
        Self {
            face,
            interests: series.interests(plan.timeout.as_millis() as u64, first_nonce),
            series,
            names: plan.names,
            timeout: plan.timeout,
            slots: vec![None; slot_count],
            next: 0,
            next_index: 0,
            oldest: 0,
            outstanding: 0,
            counts: ConsumerReport::default(),
            latencies: Histogram::new_with_max(1 << 37, 3).expect("the bounds are valid"),
            last_answer: Instant::ZERO,
        }
    }

    /// Sends `count` Interests, or as many as there are free names; returns how many.
    pub fn send_interests(
        &mut self,
        count: usize,
        now: Instant,
        output: &mut impl Output,
    ) -> usize {
        let count = count.min(self.slots.len() - self.outstanding);
        for _ in 0..count {
            let (serial, index) = loop {
                let (serial, index) = self.advance();
                if self.slots[index].is_none() {
                    break (serial, index);
                }
            };
            self.slots[index] = Some(Outstanding { serial, sent: now });
            self.send(serial, index, output);
        }
        self.flush(output);
        self.outstanding += count;
        self.counts.sent += count as u64;
        count
    }

    /// Sends `count` Interests without recording them, so their answers count as unexpected.
    pub fn send_untracked(&mut self, count: usize, output: &mut impl Output) {
        for _ in 0..count {
            let (serial, index) = self.advance();
            self.send(serial, index, output);
        }
        self.flush(output);
    }

    /// The next serial number and the index of its slot.
    #[inline]
    fn advance(&mut self) -> (u64, usize) {
        let (serial, index) = (self.next, self.next_index);
        self.next += 1;
        self.next_index = if index + 1 == self.slots.len() { 0 } else { index + 1 };
        (serial, index)
    }

    #[inline]
    fn send(&mut self, serial: u64, index: usize, output: &mut impl Output) {
        let number = if self.names == Names::Distinct { serial } else { index as u64 };
        self.interests.make(number);
        if self.interests.is_full() {
            self.flush(output);
        }
    }

    fn flush(&mut self, output: &mut impl Output) {
        for interest in self.interests.take() {
            output.send(self.face, &LinkHeader::default(), interest, self.face);
        }
    }

    /// Removes the outstanding Interest for the name with this number, and returns when it was
    /// sent.
    #[inline]
    fn remove_pending(&mut self, number: u64) -> Option<Instant> {
        let slot = match self.names {
            Names::Repeated(_) => self.slots.get_mut(usize::try_from(number).ok()?)?.take(),
            Names::Distinct => {
                let index = number as usize & (self.slots.len() - 1);
                self.slots[index].take_if(|slot| slot.serial == number)
            }
        }?;
        self.outstanding -= 1;
        Some(slot.sent)
    }

    #[inline]
    pub fn handle_data(&mut self, header: &LinkHeader<'_>, packet: &[u8], now: Instant) {
        let Some(number) = self.series.check(packet) else { return self.counts.wrong += 1 };
        let Some(sent) = self.remove_pending(number) else { return self.counts.unexpected += 1 };
        self.counts.data += 1;
        self.counts.congestion_marks += u64::from(header.congestion_mark);
        self.latencies.saturating_record(now.as_nanos().saturating_sub(sent.as_nanos()));
        self.last_answer = now;
    }

    pub fn handle_nack(&mut self, packet: &[u8]) {
        let name = Interest::parse(packet).map(|interest| interest.name());
        match name
            .ok()
            .and_then(|name| self.series.number_in(name))
            .map(|number| self.remove_pending(number))
        {
            Some(Some(_)) => self.counts.nacks += 1,
            Some(None) => self.counts.unexpected += 1,
            None => self.counts.wrong += 1,
        }
    }

    /// Counts the Interests whose time is up as lost.
    pub fn expire(&mut self, now: Instant) {
        let mut index = (self.oldest % self.slots.len() as u64) as usize;
        for _ in 0..MAX_EXPIRY_SCAN {
            if self.outstanding == 0 {
                self.oldest = self.next;
                return;
            }
            if let Some(slot) = self.slots[index].filter(|slot| slot.serial == self.oldest) {
                if now < slot.sent + self.timeout {
                    return;
                }
                self.slots[index] = None;
                self.outstanding -= 1;
                self.counts.lost += 1;
            }
            self.oldest += 1;
            index = if index + 1 == self.slots.len() { 0 } else { index + 1 };
        }
    }

    /// The figures of a phase in which Interests were sent for `sending`, and Data came for
    /// `receiving`. The counts start anew.
    pub fn finish(&mut self, sending: Duration, receiving: Duration) -> ConsumerReport {
        let counts = std::mem::take(&mut self.counts);
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let seconds = sending.max(receiving).as_secs_f64();
        let data_per_second = ratio(counts.data as f64, seconds);
        let latency_us = Latency::of(&self.latencies);
        self.latencies.reset();
        ConsumerReport {
            seconds,
            interests_per_second: ratio(counts.sent as f64, sending.as_secs_f64()),
            data_per_second,
            data_bytes: self.series.data_len(),
            gbit_per_second: data_per_second * self.series.data_len() as f64 * 8e-9,
            loss_ratio: ratio((counts.lost + counts.nacks) as f64, counts.sent as f64),
            latency_us,
            ..counts
        }
    }
}
