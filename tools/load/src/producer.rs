//! Answers the Interests of any consumer's series.

use std::collections::VecDeque;

use poolcache_dataplane::{FaceId, Frame, Instant, Output};
use poolcache_wire::{Interest, LinkHeader, NameBuf};
use smallvec::SmallVec;

use crate::ProducerReport;
use crate::series::Series;

/// How many consumers are served without making a template anew.
const MAX_SERIES: usize = 16;
/// The Data of one turn. With much more, the consumer on the same thread would leave its answers
/// unread for so long that the forwarder must drop them.
const BYTES_PER_TURN: usize = 256 << 10;
/// The most memory of the Interests that wait for a later turn.
const MAX_WAITING_BYTES: usize = 64 << 20;

/// An Interest that waits for a later turn.
#[derive(Debug)]
struct Waiting {
    face: FaceId,
    came: Instant,
    token_len: usize,
    token_and_packet: SmallVec<[u8; 80]>,
}

impl Waiting {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.token_and_packet.len()
    }
}

#[derive(Debug)]
pub(crate) struct Producer {
    prefix: NameBuf,
    /// The newest first.
    series: Vec<Series>,
    /// The bytes sent in this turn.
    sent: usize,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    pub report: ProducerReport,
}

impl Producer {
    pub fn new(prefix: NameBuf) -> Self {
        let (series, waiting, report) = Default::default();
        Self { prefix, series, sent: 0, waiting, waiting_bytes: 0, report }
    }

    /// Answers Interests that have waited, and says whether there were any.
    #[inline]
    pub fn begin_turn(&mut self, now: Instant, output: &mut impl Output) -> bool {
        let had_work = !self.waiting.is_empty();
        self.sent = 0;
        while let Some(next) = self.waiting.pop_front_if(|_| self.sent < BYTES_PER_TURN) {
            self.waiting_bytes -= next.bytes();
            let (token, packet) = next.token_and_packet.split_at(next.token_len);
            match Interest::parse(packet) {
                // An overloaded producer that answered in order would answer all too late.
                Ok(interest) if now > next.came.plus_ms(u64::from(interest.lifetime_ms()) / 2) => {
                    self.report.shed += 1;
                }
                _ => self.answer(next.face, token, packet, output),
            }
        }
        had_work
    }

    #[inline]
    pub fn take(
        &mut self,
        frame: &Frame<'_>,
        header: &LinkHeader<'_>,
        packet: &[u8],
        output: &mut impl Output,
    ) {
        if self.sent < BYTES_PER_TURN {
            self.answer(frame.face, header.pit_token, packet, output);
        } else if self.waiting_bytes < MAX_WAITING_BYTES {
            let mut token_and_packet = SmallVec::from_slice(header.pit_token);
            token_and_packet.extend_from_slice(packet);
            let token_len = header.pit_token.len();
            let waiting = Waiting { face: frame.face, came: frame.at, token_len, token_and_packet };
            self.waiting_bytes += waiting.bytes();
            self.waiting.push_back(waiting);
        } else {
            self.report.shed += 1;
        }
    }

    #[inline]
    fn answer(&mut self, face: FaceId, pit_token: &[u8], packet: &[u8], output: &mut impl Output) {
        match self.data_for(packet) {
            Some(data) => {
                let len = data.len();
                output.send(face, &LinkHeader { pit_token, ..LinkHeader::default() }, data, face);
                self.sent += len;
                self.report.answered += 1;
            }
            None => self.report.ignored += 1,
        }
    }

    #[inline]
    fn data_for(&mut self, interest: &[u8]) -> Option<&[u8]> {
        let name = Interest::parse(interest).ok()?.name();
        let known = self
            .series
            .iter()
            .enumerate()
            .find_map(|(at, series)| Some((at, series.number_in(name)?)));
        let (at, number) = known.or_else(|| {
            self.series.insert(0, Series::of(self.prefix.as_name(), name)?);
            self.series.truncate(MAX_SERIES);
            Some((0, self.series[0].number_in(name)?))
        })?;
        Some(self.series[at].data(number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Count(usize);

    impl Output for Count {
        fn send(&mut self, _: FaceId, header: &LinkHeader<'_>, _: &[u8], _: FaceId) {
            assert_eq!(header.pit_token, b"token");
            self.0 += 1;
        }
    }

    #[test]
    fn a_large_burst_is_answered_over_several_turns_unless_half_its_lifetime_passes() {
        let prefix: NameBuf = "/load".parse().unwrap();
        let mut interests = Series::new(prefix.as_name(), 1, 8000).unwrap().interests(1000, 0);
        let (mut producer, mut sent) = (Producer::new(prefix), Count(0));
        let header = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
        for number in 0..100 {
            interests.make(number);
            for packet in interests.take() {
                let frame = Frame::new(FaceId::local(256), Instant::ZERO, packet);
                producer.take(&frame, &header, packet, &mut sent);
            }
        }
        assert_eq!(sent.0, 33);
        assert!(producer.begin_turn(Instant::ZERO.plus_ms(500), &mut sent));
        assert!(producer.begin_turn(Instant::ZERO.plus_ms(501), &mut sent));
        assert_eq!((sent.0, producer.report.shed, producer.waiting_bytes), (66, 34, 0));
    }
}
