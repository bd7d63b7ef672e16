//! Taking a burst of frames through the stages: parse, hash, look up and forward.
//!
//! With a million names nearly every lookup misses the processor's cache. So each stage prefetches
//! for all packets what the next stage will read.

use arrayvec::ArrayVec;
use poolcache_tables::{Instant, Lines, Route};
use poolcache_wire::{Error, Fragment, Kind, LinkFrame, LinkHeader, Name, Packet, peek_name};

use super::Forwarder;
use super::packet::{Incoming, ParsedFrame};
use crate::workers::WorkerMessage;
use crate::{BURST, DropReason, Frame, Output, Stage};

/// How many cached packets are prefetched ahead of the one that is forwarded.
const PACKETS_AHEAD: usize = 6;

type ParsedFrames<'a> = ArrayVec<ParsedFrame<'a>, BURST>;

/// The link header of a bare packet.
static EMPTY_HEADER: LinkHeader<'static> = LinkHeader {
    pit_token: &[],
    scheme_state: &[],
    incoming_face: None,
    next_hop_face: None,
    nack: None,
    no_cache: false,
    congestion_mark: false,
};

impl<'t, O: Output> Forwarder<'t, O> {
    /// Receives frames from faces. Those whose names another worker owns are handed over to it.
    #[inline]
    pub(crate) fn receive(&mut self, frames: &[Frame<'_>]) {
        if self.state.egress.outboxes.is_none() {
            return self.process(frames);
        }
        self.out.enter(Stage::Hash);
        let mut own = ArrayVec::<Frame<'_>, BURST>::new();
        for frame in frames {
            let hash = peek_name(frame.bytes).map(|name| self.state.hasher.hash(name));
            match hash.and_then(|hash| self.state.egress.other_owner(hash)) {
                Some(owner) => self.state.egress.hand_over(owner, &WorkerMessage::Frame(*frame)),
                None => own.push(*frame),
            }
            // A fragment may complete another worker's packet, which must stay in order.
            if own.is_full() || hash.is_none() {
                self.process(&own);
                self.out.enter(Stage::Hash);
                own.clear();
            }
        }
        self.process(&own);
    }

    /// Receives a frame that the engine has made. It does not outlive the call, so it is never
    /// lent.
    pub(super) fn receive_internal(&mut self, frame: Frame<'_>) {
        let outer = std::mem::replace(&mut self.frames_outlive_call, false);
        self.receive(&[frame]);
        self.frames_outlive_call = outer;
    }

    /// Forwards frames whose names this worker owns.
    pub(crate) fn process(&mut self, mut frames: &[Frame<'_>]) {
        while let Some(first) = frames.first() {
            self.advance_clock(first.at);
            frames = &frames[self.burst(&frames[..frames.len().min(BURST)])..];
        }
        self.out.enter(Stage::Idle);
    }

    /// Forwards frames up to and including the first fragment, and says how many that were. Each
    /// stage is a function of its own, so that each gets all the processor's registers.
    #[inline(always)]
    fn burst(&mut self, frames: &[Frame<'_>]) -> usize {
        let mut headers = ArrayVec::<LinkHeader<'_>, BURST>::new();
        let (mut burst, mut routes, mut cached) =
            (ParsedFrames::new(), ArrayVec::new(), ArrayVec::new());
        self.out.enter(Stage::Parse);
        let fragment = self.parse(frames, &mut headers, &mut burst);
        self.out.enter(Stage::Hash);
        self.hash(&mut burst);
        self.out.enter(Stage::Lookup);
        self.look_ahead(&mut burst, &mut routes, &mut cached);
        self.out.enter(Stage::Forward);
        self.forward_all(&burst, &routes, &cached);
        let Some((at, fragment)) = fragment else { return frames.len() };
        self.reassemble(&frames[at], &fragment);
        at + 1
    }

    /// Parses frames into `burst`. Stops at a fragment, and returns it with its index.
    #[inline(never)]
    fn parse<'a, 'f: 'a>(
        &mut self,
        frames: &'a [Frame<'f>],
        headers: &'a mut ArrayVec<LinkHeader<'f>, BURST>,
        burst: &mut ParsedFrames<'a>,
    ) -> Option<(usize, Fragment<'f>)> {
        let mut unusual = ArrayVec::<usize, BURST>::new();
        let mut fragment = None;
        for (at, frame) in frames.iter().enumerate() {
            match Packet::parse_usual(frame.bytes) {
                Some(packet @ Packet::Interest(_)) => {
                    burst.push(ParsedFrame::new(frame, &EMPTY_HEADER, packet))
                }
                Some(packet) => burst.push(ParsedFrame::new(frame, &EMPTY_HEADER, packet)),
                None => match self.parse_unusual(frame, headers, burst) {
                    Ok(false) => {}
                    Ok(true) => unusual.push(burst.len() - 1),
                    Err(piece) => {
                        fragment = Some((at, piece));
                        break;
                    }
                },
            }
        }
        for (at, header) in unusual.into_iter().zip(&*headers) {
            burst[at].header = header;
        }
        fragment
    }

    /// Parses a frame that the fast parser has left. Returns whether it added a packet to `burst`,
    /// whose link header is then the last of `headers`.
    #[inline(never)]
    fn parse_unusual<'a, 'f: 'a>(
        &mut self,
        frame: &'a Frame<'f>,
        headers: &mut ArrayVec<LinkHeader<'f>, BURST>,
        burst: &mut ParsedFrames<'a>,
    ) -> Result<bool, Fragment<'f>> {
        match LinkFrame::parse(frame.bytes) {
            Ok(LinkFrame::Packet(header, bytes)) => match Packet::parse_under(&header, bytes) {
                Ok(packet) => {
                    headers.push(header);
                    burst.push(ParsedFrame::new(frame, &EMPTY_HEADER, packet));
                    return Ok(true);
                }
                Err(error) => self.drop_invalid(&header, bytes, error),
            },
            Ok(LinkFrame::Fragment(fragment)) => return Err(fragment),
            Ok(LinkFrame::Idle) => {}
            Err(error) => self.state.egress.drop(error.into()),
        }
        Ok(false)
    }

    #[inline(never)]
    fn hash(&self, burst: &mut [ParsedFrame<'_>]) {
        let (hasher, tables) = (&self.state.hasher, &self.state.tables);
        for parsed in burst {
            parsed.key.hash = hasher.hash(parsed.key.name.as_bytes());
            tables.prefetch_index(parsed.key.hash);
        }
    }

    /// Prefetches each name's node and cached packet, and looks up the routes of likely misses. The
    /// results are guesses, because an earlier packet of the burst may change the tables.
    #[inline(never)]
    fn look_ahead(
        &self,
        burst: &mut [ParsedFrame<'_>],
        routes: &mut ArrayVec<Route<'t>, BURST>,
        cached: &mut ArrayVec<Lines, BURST>,
    ) {
        let tables = &self.state.tables;
        for parsed in &mut *burst {
            parsed.guess = tables.prefetch_name_entry(parsed.key.hash);
        }
        let mut misses = ArrayVec::<Name<'_>, BURST>::new();
        for parsed in burst {
            if let Some(lines) = tables.prefetch_packet(&mut parsed.guess, parsed.key.hash) {
                cached.push(lines);
            } else if let Packet::Interest(interest) = &parsed.packet {
                parsed.route = misses.len() as u8;
                misses.push(interest.name());
            }
        }
        routes.extend(misses.iter().map(|_| Route::default()));
        self.fib.routes(&misses, routes);
    }

    #[inline(never)]
    fn forward_all(&mut self, burst: &[ParsedFrame<'_>], routes: &[Route<'t>], cached: &[Lines]) {
        self.state.prefixes.refresh();
        let mut cached = cached.iter();
        cached.by_ref().take(PACKETS_AHEAD).for_each(|lines| lines.prefetch());
        for parsed in burst {
            if let Some(lines) = cached.next() {
                lines.prefetch();
            }
            self.state.now = self.state.now.max(parsed.frame.at);
            self.dispatch(parsed, routes);
        }
    }

    /// Receives a single frame. It skips the stages, as there are no other loads to overlap with.
    #[inline(always)]
    pub(crate) fn receive_one(&mut self, frame: &Frame<'_>) {
        let link;
        let (header, bytes) = if LinkFrame::is_bare(frame.bytes) {
            (&EMPTY_HEADER, frame.bytes)
        } else {
            link = LinkFrame::parse(frame.bytes);
            let Ok(LinkFrame::Packet(header, bytes)) = &link else {
                return self.receive(std::slice::from_ref(frame));
            };
            (header, *bytes)
        };
        let (Ok(packet), None) = (&Packet::parse_under(header, bytes), &self.state.egress.outboxes)
        else {
            return self.receive(std::slice::from_ref(frame));
        };
        self.advance_clock(frame.at);
        self.state.prefixes.refresh();
        let key = self.state.hasher.key(packet.base_name());
        self.dispatch(&ParsedFrame { key, ..ParsedFrame::new(frame, header, *packet) }, &[]);
    }

    /// Passes a packet to its pipeline.
    #[inline(always)]
    fn dispatch(&mut self, parsed: &ParsedFrame<'_>, routes: &[Route<'t>]) {
        match &parsed.packet {
            Packet::Interest(packet) => {
                self.state.egress.counters.interests += 1;
                let route = routes.get(usize::from(parsed.route));
                self.on_incoming_interest(&Incoming { parsed, packet }, route);
            }
            Packet::Data(packet) => {
                self.state.egress.counters.data += 1;
                self.on_incoming_data(&Incoming { parsed, packet });
            }
            Packet::Nack(packet, reason) => {
                self.state.egress.counters.nacks += 1;
                self.on_incoming_nack(&Incoming { parsed, packet }, *reason);
            }
        }
        self.run_scheme_actions();
    }

    /// Counts a packet that does not parse, by its kind and as a drop.
    #[cold]
    fn drop_invalid(&mut self, header: &LinkHeader<'_>, packet: &[u8], error: Error) {
        let counters = &mut self.state.egress.counters;
        match Kind::of(header, packet) {
            Some(Kind::Interest) => counters.interests += 1,
            Some(Kind::Data) => counters.data += 1,
            Some(Kind::Nack) => counters.nacks += 1,
            None => {}
        }
        self.state.egress.drop(error.into());
    }

    fn reassemble(&mut self, frame: &Frame<'_>, fragment: &Fragment<'_>) {
        self.state.now = self.state.now.max(frame.at);
        let mut whole = std::mem::take(&mut self.state.reassembled);
        whole.clear();
        let now = self.state.now - Instant::ZERO;
        match self.state.reassembler.push(frame.face, fragment, now, &mut whole) {
            Ok(true) => self.receive_internal(Frame { bytes: &whole, ..*frame }),
            Ok(false) => {}
            Err(error) => self.state.egress.drop(error.into()),
        }
        self.state.egress.counters.drops[DropReason::Incomplete] +=
            self.state.reassembler.take_abandoned();
        self.state.reassembled = whole;
    }

    /// Handles one message from another worker.
    pub(crate) fn resume(&mut self, message: &WorkerMessage<'_>) {
        match *message {
            WorkerMessage::Frame(frame) => self.process(&[frame]),
            WorkerMessage::Tier(relay, [_, bytes]) => self.process_relayed(&[(relay, bytes)]),
            WorkerMessage::Erase(name) => {
                Name::parse(name).map_or((), |name| self.erase_from_content_store(name))
            }
            #[allow(unsafe_code)]
            // SAFETY: the message outlives the forwarder, which recalls loans when it is dropped.
            WorkerMessage::Send { face, header, packet, from } => unsafe {
                self.out.lend(face, &header, packet, from);
            },
            WorkerMessage::PrefixSearch(frame, search, served) => {
                self.state.now = self.state.now.max(frame.at);
                self.state.prefixes.refresh();
                let Ok((header, packet @ Packet::Data(data))) = Packet::parse(frame.bytes) else {
                    return self.state.egress.drop(DropReason::Malformed);
                };
                let parsed = &ParsedFrame {
                    key: self.state.hasher.key(data.name()),
                    ..ParsedFrame::new(&frame, &header, packet)
                };
                self.state.served.clear();
                self.state.served.extend(served.iter());
                self.search_prefixes(&Incoming { parsed, packet: &data }, search);
            }
        }
    }
}
