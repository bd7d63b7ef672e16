//! The packets of one run. Each is a template with a number stamped in, so making or checking one
//! costs little more than a copy or a comparison.
//!
//! A name is `PREFIX/RUN/NUMBER`. RUN is six random bytes and the payload's length, so a producer
//! needs no settings and no run finds another's Data in a cache.

use std::ops::Range;
use std::sync::LazyLock;

use poolcache_wire::{
    Component, DataBuilder, InterestBuilder, MAX_PACKET, Name, NameBuf, Nonce, tlv,
};

/// An hour: some forwarders do not cache Data that is stale from the start.
const FRESHNESS_MS: u64 = 3_600_000;
const NUMBER_LEN: usize = 8;
/// A packet's content is a slice of [`RANDOM_BYTES`] that starts at one of this many offsets.
const CONTENT_OFFSETS: u64 = 4093;

static RANDOM_BYTES: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let words = (CONTENT_OFFSETS + MAX_PACKET as u64).div_ceil(8);
    let mix = |word: u64| (word ^ word >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (1..=words).flat_map(|word| mix(mix(mix(word))).to_be_bytes()).collect()
});

#[derive(Debug)]
pub(crate) struct PacketSeries {
    /// The name of packet 0.
    name: NameBuf,
    data: Vec<u8>,
    number: Range<usize>,
    content: Range<usize>,
    random_bytes: &'static [u8],
}

impl PacketSeries {
    /// None if the Data would be too large.
    pub fn new(prefix: Name<'_>, run: u64, payload: usize) -> Option<Self> {
        let content = RANDOM_BYTES.get(..payload)?;
        let mut name = prefix.to_buf();
        name.push(Component::generic(&(run << 16 | payload as u64).to_be_bytes()));
        name.push(Component::generic(&[0; NUMBER_LEN]));
        let data = DataBuilder::new(name.as_name())
            .freshness_ms(FRESHNESS_MS)
            .content(content)
            .unsigned()
            .to_vec();
        // The elements are the name, MetaInfo and the content.
        let (name_end, content_end) = (end_of(&data, 1)?, end_of(&data, 3)?);
        let (number, content) =
            (name_end - NUMBER_LEN..name_end, content_end - payload..content_end);
        (data.len() <= MAX_PACKET).then(|| Self {
            name,
            data,
            number,
            content,
            random_bytes: &RANDOM_BYTES,
        })
    }

    /// The series that `name` belongs to, if it is one under `prefix`.
    pub fn of(prefix: Name<'_>, name: Name<'_>) -> Option<Self> {
        let run = u64::from_be_bytes(name.strip_prefix(prefix)?.get(0)?.value().try_into().ok()?);
        Self::new(prefix, run >> 16, (run & 0xffff) as usize)
            .filter(|series| series.number_in(name).is_some())
    }

    pub fn data_len(&self) -> usize {
        self.data.len()
    }

    /// The number that `name` ends in, if it is one of this series.
    #[inline]
    pub fn number_in(&self, name: Name<'_>) -> Option<u64> {
        let (stem, number) = name.as_bytes().split_last_chunk()?;
        let own = self.name.as_name().as_bytes();
        (stem == &own[..own.len() - NUMBER_LEN]).then(|| u64::from_be_bytes(*number))
    }

    #[inline]
    fn content_of(&self, number: u64) -> &'static [u8] {
        &self.random_bytes[(number % CONTENT_OFFSETS) as usize..][..self.content.len()]
    }

    #[inline]
    pub fn data(&mut self, number: u64) -> &[u8] {
        let content = self.content_of(number);
        self.data[self.number.clone()].copy_from_slice(&number.to_be_bytes());
        self.data[self.content.clone()].copy_from_slice(content);
        &self.data
    }

    /// The number of `packet`, if every byte of it is as the producer makes it.
    #[inline]
    pub fn check(&self, packet: &[u8]) -> Option<u64> {
        let number = u64::from_be_bytes(packet.get(self.number.clone())?.try_into().ok()?);
        let same = |part: Range<usize>| packet[part.clone()] == self.data[part];
        let is_right = packet.len() == self.data.len()
            && same(0..self.number.start)
            && same(self.number.end..self.content.start)
            && same(self.content.end..packet.len())
            && packet[self.content.clone()] == *self.content_of(number);
        is_right.then_some(number)
    }

    pub fn interests(&self, lifetime_ms: u64, first_nonce: u32) -> InterestBatch {
        let bytes = InterestBuilder::new(self.name.as_name())
            .nonce(Nonce(0))
            .lifetime_ms(lifetime_ms)
            .to_vec();
        let end = |count| end_of(&bytes, count).expect("an Interest has a name and a nonce");
        InterestBatch {
            number_at: end(1) - NUMBER_LEN,
            nonce_at: end(2) - 4,
            nonce: first_nonce,
            len: bytes.len(),
            made: 0,
            bytes: bytes.repeat(InterestBatch::BATCH),
        }
    }
}

/// Where the first `count` elements inside `packet` end.
fn end_of(packet: &[u8], count: usize) -> Option<usize> {
    let mut rest = tlv::take(&mut &*packet).ok()?.value;
    for _ in 0..count {
        tlv::take(&mut rest).ok()?;
    }
    Some(packet.len() - rest.len())
}

/// Makes the Interests of a series, each with a new nonce. It makes them in batches, because
/// copying bytes that were only just written stalls the CPU.
#[derive(Debug)]
pub(crate) struct InterestBatch {
    bytes: Vec<u8>,
    len: usize,
    made: usize,
    number_at: usize,
    nonce_at: usize,
    nonce: u32,
}

impl InterestBatch {
    /// The most that can be made before they are taken.
    pub const BATCH: usize = 64;

    #[inline]
    pub fn make(&mut self, number: u64) {
        let bytes = &mut self.bytes[self.made * self.len..];
        self.made += 1;
        self.nonce = self.nonce.wrapping_add(0x9e37_79b1);
        bytes[self.number_at..][..NUMBER_LEN].copy_from_slice(&number.to_be_bytes());
        bytes[self.nonce_at..][..4].copy_from_slice(&self.nonce.to_be_bytes());
    }

    #[inline]
    pub fn take(&mut self) -> impl Iterator<Item = &[u8]> {
        let (bytes, len) = (&self.bytes, self.len);
        (0..std::mem::take(&mut self.made)).map(move |at| &bytes[at * len..][..len])
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.made == Self::BATCH
    }
}

#[cfg(test)]
mod tests {
    use poolcache_wire::{Data, Interest};

    use super::*;

    #[test]
    fn a_producer_answers_from_the_name_alone_and_any_changed_byte_is_noticed() {
        let prefix: NameBuf = "/a/b".parse().unwrap();
        for payload in [0, 1, 100, 300, 8000] {
            let series = PacketSeries::new(prefix.as_name(), u64::MAX, payload).unwrap();
            let mut interests = series.interests(1000, 0);
            interests.make(1 << 40);
            let bytes = interests.take().next().unwrap().to_vec();
            let interest = Interest::parse(&bytes).unwrap();
            let mut data =
                PacketSeries::of(prefix.as_name(), interest.name()).unwrap().data(1 << 40).to_vec();
            let parsed = Data::parse(&data).unwrap();
            assert!(interest.matches(&parsed) && parsed.content().len() == payload);
            assert_eq!(series.check(&data), Some(1 << 40));
            for at in 0..data.len() {
                data[at] ^= 1;
                assert_ne!(series.check(&data), Some(1 << 40), "byte {at}");
                assert_eq!(series.check(&data[..at]), None);
                data[at] ^= 1;
            }
        }
    }
}
