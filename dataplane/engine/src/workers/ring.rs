//! A ring of byte records from one thread to one other.
//!
//! Packets are copied in whole: the consumer has to pull their cache lines across anyway, and a
//! ring's lines follow each other, so the processor streams them. Each side publishes its position
//! once a burst. Positions count bytes for ever and wrap around together with the integer.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use super::sync::AtomicUsize;

/// A record is its length in one word, then its bytes, padded to whole words.
const WORD: usize = 8;
/// In place of a length: the rest of the buffer is unused.
const SKIP: u64 = u64::MAX;

/// How many bytes ahead the producer prefetches cache lines for writing.
const PREFETCH_AHEAD: usize = 1024;

struct Shared {
    bytes: Box<[UnsafeCell<u8>]>,
    /// The model checker sees accesses only to its own cells, so each word has one as a shadow.
    #[cfg(loom)]
    shadows: Box<[loom::cell::UnsafeCell<()>]>,
    written: CachePadded<AtomicUsize>,
    read: CachePadded<AtomicUsize>,
}

// SAFETY: the two positions give each byte to one side at a time.
unsafe impl Sync for Shared {}

impl Shared {
    #[inline(always)]
    fn offset(&self, position: usize) -> usize {
        position & (self.bytes.len() - 1)
    }

    /// Prefetches two cache lines for writing. A store would otherwise wait for the consumer's
    /// core.
    #[inline(always)]
    fn prefetch_for_write(&self, position: usize) {
        let _line = self.bytes.as_ptr().wrapping_add(self.offset(position));
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults and changes nothing that a program can read.
        unsafe {
            std::arch::asm!("prefetchw [{0}]", "prefetchw [{0} + 64]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }

    #[inline(always)]
    fn span(&self, position: usize, len: usize) -> *mut [u8] {
        let cells = &self.bytes[self.offset(position)..][..len];
        #[cfg(loom)]
        for shadow in &self.shadows[self.offset(position) / WORD..][..len.div_ceil(WORD)] {
            shadow.with_mut(|_| ());
        }
        std::ptr::slice_from_raw_parts_mut(UnsafeCell::raw_get(cells.as_ptr()), len)
    }
}

/// A ring of `size` bytes, a power of two. A record may take up to half of it.
pub(crate) fn ring(size: usize) -> (Producer, Consumer) {
    assert!(size.is_power_of_two() && size >= 4 * WORD);
    let shared = Arc::new(Shared {
        bytes: (0..size).map(|_| UnsafeCell::new(0)).collect(),
        #[cfg(loom)]
        shadows: (0..size / WORD).map(|_| loom::cell::UnsafeCell::new(())).collect(),
        written: CachePadded::new(AtomicUsize::new(0)),
        read: CachePadded::new(AtomicUsize::new(0)),
    });
    let producer = Producer { shared: Arc::clone(&shared), written: 0, published: 0, read: 0 };
    (producer, Consumer { shared, read: 0 })
}

pub(crate) struct Producer {
    shared: Arc<Shared>,
    written: usize,
    published: usize,
    /// The consumer's position when it was last looked at.
    read: usize,
}

impl Producer {
    /// Adds a record of `len` bytes for the caller to fill, if there is room.
    #[inline(always)]
    pub fn push(&mut self, len: usize) -> Option<&mut [u8]> {
        let (shared, size) = (&*self.shared, WORD + len.next_multiple_of(WORD));
        let to_end = shared.bytes.len() - shared.offset(self.written);
        let skipped = if size > to_end { to_end } else { 0 };
        let end = self.written.wrapping_add(skipped + size);
        if end.wrapping_sub(self.read) > shared.bytes.len() {
            self.read = shared.read.load(Acquire);
            if end.wrapping_sub(self.read) > shared.bytes.len() {
                return None;
            }
        }
        if skipped > 0 {
            // SAFETY: the consumer has released everything up to `end`, and sees none of it yet.
            unsafe { &mut *shared.span(self.written, WORD) }.copy_from_slice(&SKIP.to_ne_bytes());
        }
        // SAFETY: as above. The borrow of `self` ends before anything can be published.
        let record = unsafe { &mut *shared.span(self.written.wrapping_add(skipped), WORD + len) };
        self.written = end;
        shared.prefetch_for_write(end.wrapping_add(PREFETCH_AHEAD));
        let (head, bytes) = record.split_at_mut(WORD);
        head.copy_from_slice(&(len as u64).to_ne_bytes());
        Some(bytes)
    }

    /// Shows the consumer the records so far, and says whether any was new.
    #[inline]
    pub fn publish(&mut self) -> bool {
        let is_new = std::mem::replace(&mut self.published, self.written) != self.written;
        if is_new {
            self.shared.written.store(self.written, Release);
        }
        is_new
    }
}

pub(crate) struct Consumer {
    shared: Arc<Shared>,
    read: usize,
}

impl Consumer {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.shared.written.load(Acquire) == self.read
    }

    /// Lends the published records to `take`, and frees those that it took.
    #[inline]
    pub fn read<R>(&mut self, take: impl FnOnce(&mut Records<'_>) -> R) -> R {
        let end = self.shared.written.load(Acquire);
        let mut records = Records { shared: &self.shared, position: self.read, end };
        let result = take(&mut records);
        if records.position != self.read {
            self.read = records.position;
            self.shared.read.store(self.read, Release);
        }
        result
    }
}

pub(crate) struct Records<'a> {
    shared: &'a Shared,
    position: usize,
    end: usize,
}

impl<'a> Records<'a> {
    #[inline(always)]
    fn bytes(&self, position: usize, len: usize) -> &'a [u8] {
        // SAFETY: the producer published these bytes, and leaves them alone until `Consumer::read`
        // returns, which no borrow of them outlives.
        unsafe { &*self.shared.span(position, len) }
    }

    /// Starts loading the first lines. Each record's place depends on the one before, so without
    /// this they would cross from the other core one at a time.
    #[inline]
    pub fn prefetch(&self) {
        for step in (0..self.end.wrapping_sub(self.position).min(4096)).step_by(64) {
            let offset = self.shared.offset(self.position.wrapping_add(step));
            poolcache_tables::prefetch(self.shared.bytes.as_ptr().wrapping_add(offset));
        }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        while self.position != self.end {
            let len: u64 = bytemuck::pod_read_unaligned(self.bytes(self.position, WORD));
            if len == SKIP {
                let to_end = self.shared.bytes.len() - self.shared.offset(self.position);
                self.position = self.position.wrapping_add(to_end);
                continue;
            }
            let record = self.bytes(self.position.wrapping_add(WORD), len as usize);
            self.position = self.position.wrapping_add(WORD + record.len().next_multiple_of(WORD));
            return Some(record);
        }
        None
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn records_of_every_length_cross_threads_whole_and_in_order() {
        const COUNT: usize = 20_000;
        let (mut producer, mut consumer) = ring(1024);
        let sender = std::thread::spawn(move || {
            for number in 0..COUNT {
                while producer.push(number % 300).map(|bytes| bytes.fill(number as u8)).is_none() {
                    producer.publish();
                    std::thread::yield_now();
                }
            }
            producer.publish();
        });
        let mut number = 0;
        while number < COUNT {
            consumer.read(|records| {
                for record in records.take(3) {
                    assert_eq!(record, vec![number as u8; number % 300]);
                    number += 1;
                }
            });
            std::thread::yield_now();
        }
        sender.join().unwrap();
        assert!(consumer.is_empty());
    }
}

#[cfg(all(test, loom))]
mod model {
    use super::*;

    #[test]
    fn no_interleaving_tears_loses_or_reorders_a_record() {
        const LENGTHS: [usize; 4] = [3, 8, 1, 5];
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let (mut producer, mut consumer) = ring(32);
            let sender = loom::thread::spawn(move || {
                // The empty record shifts the others, so that one has to skip the buffer's end.
                for len in [0].into_iter().chain(LENGTHS) {
                    while producer.push(len).map(|bytes| bytes.fill(len as u8)).is_none() {
                        loom::thread::yield_now();
                    }
                    producer.publish();
                }
            });
            let mut seen = Vec::new();
            while seen.len() <= LENGTHS.len() {
                consumer.read(|records| seen.extend(records.map(<[u8]>::to_vec)));
                loom::thread::yield_now();
            }
            sender.join().unwrap();
            assert_eq!(seen[1..], LENGTHS.map(|len| vec![len as u8; len]));
        });
    }
}
