//! Sends Interests, and matches and checks what comes back. It reads no clock.

use std::time::Duration;

use hdrhistogram::Histogram;
use poolcache_dataplane::{FaceId, Instant, Output};
use poolcache_wire::{Interest, LinkHeader};

use crate::plan::MAX_SLOTS;
use crate::series::{Interests, Series};
use crate::{ConsumerReport, Latency, Names, Pace, Plan};

/// The most slots that one look for lost Interests passes, so that it never holds the load up.
const SWEEP: usize = 4096;

/// An outstanding Interest.
#[derive(Clone, Copy, Debug)]
struct Slot {
    serial: u64,
    sent: Instant,
}

#[derive(Debug)]
pub(crate) struct Consumer {
    face: FaceId,
    series: Series,
    interests: Interests,
    names: Names,
    timeout: Duration,
    /// Interest number `serial` has the place `serial % len`, which is also its name's number if
    /// names repeat. A serial number whose place is taken is skipped.
    slots: Vec<Option<Slot>>,
    next: u64,
    next_place: usize,
    /// No lower serial number is outstanding.
    oldest: u64,
    pub outstanding: usize,
    pub counts: ConsumerReport,
    /// In nanoseconds.
    latencies: Histogram<u64>,
    pub last_answer: Instant,
}

impl Consumer {
    pub fn new(face: FaceId, plan: &Plan, series: Series, first_nonce: u32) -> Self {
        let places = match (plan.names, plan.pace) {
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
            slots: vec![None; places],
            next: 0,
            next_place: 0,
            oldest: 0,
            outstanding: 0,
            counts: ConsumerReport::default(),
            latencies: Histogram::new_with_max(1 << 37, 3).expect("the bounds are valid"),
            last_answer: Instant::ZERO,
        }
    }

    /// Sends `count` Interests, or as many as there are free names; returns how many.
    pub fn ask(&mut self, count: usize, now: Instant, output: &mut impl Output) -> usize {
        let count = count.min(self.slots.len() - self.outstanding);
        for _ in 0..count {
            let (serial, place) = loop {
                let (serial, place) = self.advance();
                if self.slots[place].is_none() {
                    break (serial, place);
                }
            };
            self.slots[place] = Some(Slot { serial, sent: now });
            self.send(serial, place, output);
        }
        self.flush(output);
        self.outstanding += count;
        self.counts.sent += count as u64;
        count
    }

    /// Sends `count` Interests that nothing waits for, so their answers count as unexpected.
    pub fn ask_and_forget(&mut self, count: usize, output: &mut impl Output) {
        for _ in 0..count {
            let (serial, place) = self.advance();
            self.send(serial, place, output);
        }
        self.flush(output);
    }

    /// The next serial number and its place.
    #[inline]
    fn advance(&mut self) -> (u64, usize) {
        let (serial, place) = (self.next, self.next_place);
        self.next += 1;
        self.next_place = if place + 1 == self.slots.len() { 0 } else { place + 1 };
        (serial, place)
    }

    #[inline]
    fn send(&mut self, serial: u64, place: usize, output: &mut impl Output) {
        let number = if self.names == Names::Distinct { serial } else { place as u64 };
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

    /// Ends the wait for the name with this number, and says when it began.
    #[inline]
    fn settle(&mut self, number: u64) -> Option<Instant> {
        let slot = match self.names {
            Names::Repeated(_) => self.slots.get_mut(usize::try_from(number).ok()?)?.take(),
            Names::Distinct => {
                let place = number as usize & (self.slots.len() - 1);
                self.slots[place].take_if(|slot| slot.serial == number)
            }
        }?;
        self.outstanding -= 1;
        Some(slot.sent)
    }

    #[inline]
    pub fn take_data(&mut self, header: &LinkHeader<'_>, packet: &[u8], now: Instant) {
        let Some(number) = self.series.check(packet) else { return self.counts.wrong += 1 };
        let Some(sent) = self.settle(number) else { return self.counts.unexpected += 1 };
        self.counts.data += 1;
        self.counts.congestion_marks += u64::from(header.congestion_mark);
        self.latencies.saturating_record(now.as_nanos().saturating_sub(sent.as_nanos()));
        self.last_answer = now;
    }

    pub fn take_nack(&mut self, packet: &[u8]) {
        let name = Interest::parse(packet).map(|interest| interest.name());
        match name
            .ok()
            .and_then(|name| self.series.number_in(name))
            .map(|number| self.settle(number))
        {
            Some(Some(_)) => self.counts.nacks += 1,
            Some(None) => self.counts.unexpected += 1,
            None => self.counts.wrong += 1,
        }
    }

    /// Counts the Interests whose time is up as lost.
    pub fn expire(&mut self, now: Instant) {
        let mut place = (self.oldest % self.slots.len() as u64) as usize;
        for _ in 0..SWEEP {
            if self.outstanding == 0 {
                self.oldest = self.next;
                return;
            }
            if let Some(slot) = self.slots[place].filter(|slot| slot.serial == self.oldest) {
                if now < slot.sent + self.timeout {
                    return;
                }
                self.slots[place] = None;
                self.outstanding -= 1;
                self.counts.lost += 1;
            }
            self.oldest += 1;
            place = if place + 1 == self.slots.len() { 0 } else { place + 1 };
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
