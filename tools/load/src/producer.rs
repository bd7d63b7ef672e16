//! The producer: answers the Interests of any consumer of this tool.

use std::collections::VecDeque;

use poolcache_dataplane::{FaceId, Frame, Instant, Output};
use poolcache_wire::{Interest, LinkHeader, NameBuf};
use smallvec::SmallVec;

use crate::ProducerReport;
use crate::series::PacketSeries;

/// How many series, one for each consumer, have their templates kept.
const MAX_SERIES: usize = 16;
/// The most bytes of Data that one poll sends. With much more, the consumer on the same thread
/// would leave its answers unread for so long that the forwarder must drop them.
const BYTES_PER_POLL: usize = 256 << 10;
/// The most memory of the Interests that wait for a later poll.
const MAX_BACKLOG_BYTES: usize = 64 << 20;

/// An Interest that waits for a later poll.
#[derive(Debug)]
struct QueuedInterest {
    face: FaceId,
    arrived: Instant,
    token_len: usize,
    token_and_packet: SmallVec<[u8; 80]>,
}

impl QueuedInterest {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.token_and_packet.len()
    }
}

#[derive(Debug)]
pub(crate) struct Producer {
    prefix: NameBuf,
    /// The newest first.
    series: Vec<PacketSeries>,
    /// The bytes sent in this poll.
    sent: usize,
    backlog: VecDeque<QueuedInterest>,
    backlog_bytes: usize,
    pub report: ProducerReport,
}

impl Producer {
    pub fn new(prefix: NameBuf) -> Self {
        let (series, backlog, report) = Default::default();
        Self { prefix, series, sent: 0, backlog, backlog_bytes: 0, report }
    }

    /// Starts a poll by answering queued Interests. Returns whether there were any.
    #[inline]
    pub fn serve_backlog(&mut self, now: Instant, output: &mut impl Output) -> bool {
        let had_work = !self.backlog.is_empty();
        self.sent = 0;
        while let Some(next) = self.backlog.pop_front_if(|_| self.sent < BYTES_PER_POLL) {
            self.backlog_bytes -= next.bytes();
            let (token, packet) = next.token_and_packet.split_at(next.token_len);
            match Interest::parse(packet) {
                // Old Interests are shed. Otherwise an overloaded producer would answer every one
                // too late.
                Ok(interest)
                    if now > next.arrived.plus_ms(u64::from(interest.lifetime_ms()) / 2) =>
                {
                    self.report.shed += 1;
                }
                _ => self.answer(next.face, token, packet, output),
            }
        }
        had_work
    }

    #[inline]
    pub fn handle_interest(
        &mut self,
        frame: &Frame<'_>,
        header: &LinkHeader<'_>,
        packet: &[u8],
        output: &mut impl Output,
    ) {
        if self.sent < BYTES_PER_POLL {
            self.answer(frame.face, header.pit_token, packet, output);
        } else if self.backlog_bytes < MAX_BACKLOG_BYTES {
            let mut token_and_packet = SmallVec::from_slice(header.pit_token);
            token_and_packet.extend_from_slice(packet);
            let token_len = header.pit_token.len();
            let queued =
                QueuedInterest { face: frame.face, arrived: frame.at, token_len, token_and_packet };
            self.backlog_bytes += queued.bytes();
            self.backlog.push_back(queued);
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
            self.series.insert(0, PacketSeries::of(self.prefix.as_name(), name)?);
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
    fn a_large_burst_is_answered_over_several_polls_unless_half_its_lifetime_passes() {
        let prefix: NameBuf = "/load".parse().unwrap();
        let mut interests =
            PacketSeries::new(prefix.as_name(), 1, 8000).unwrap().interests(1000, 0);
        let (mut producer, mut sent) = (Producer::new(prefix), Count(0));
        let header = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
        for number in 0..100 {
            interests.make(number);
            for packet in interests.take() {
                let frame = Frame::new(FaceId::local(256), Instant::ZERO, packet);
                producer.handle_interest(&frame, &header, packet, &mut sent);
            }
        }
        assert_eq!(sent.0, 33);
        assert!(producer.serve_backlog(Instant::ZERO.plus_ms(500), &mut sent));
        assert!(producer.serve_backlog(Instant::ZERO.plus_ms(501), &mut sent));
        assert_eq!((sent.0, producer.report.shed, producer.backlog_bytes), (66, 34, 0));
    }
}
