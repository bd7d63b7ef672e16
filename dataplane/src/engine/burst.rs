//! A burst's way through the stages. With a million names nearly every lookup misses the
//! processor's cache, so each stage starts the loads of all packets before the next stage waits.

use arrayvec::ArrayVec;
use poolcache_tables::{Key, NameHash, NodeId, Route};
use poolcache_wire::{Error, Fragment, Kind, LinkFrame, LinkHeader, Name, Packet, peek_name};

use super::{Search, Turn};
use crate::pipeline::Message;
use crate::{BURST, DropReason, Frame, Instant, Output, Stage};

/// A checked packet, with the frame that brought it.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a, P> {
    pub frame: &'a Frame<'a>,
    pub header: &'a LinkHeader<'a>,
    pub packet: &'a P,
    pub key: Key<'a>,
}

struct Job<'a> {
    frame: &'a Frame<'a>,
    packet: Packet<'a>,
    key: Key<'a>,
    node: Option<NodeId>,
    /// Places in the burst's lists of headers and of routes. Most packets need neither.
    header: u8,
    route: u8,
}

const NOWHERE: u8 = u8::MAX;

const BARE: LinkHeader<'static> = LinkHeader {
    pit_token: &[],
    scheme_state: &[],
    incoming_face: None,
    next_hop_face: None,
    nack: None,
    no_cache: false,
    congestion_mark: false,
};

impl<'t, O: Output> Turn<'t, O> {
    /// Takes frames from faces: keeps those of this worker's names, and hands over the others.
    #[inline]
    pub(crate) fn receive(&mut self, frames: &[Frame<'_>]) {
        if self.state.egress.peers.is_none() {
            return self.process(frames);
        }
        self.out.enter(Stage::Hash);
        let mut own = ArrayVec::<Frame<'_>, BURST>::new();
        for frame in frames {
            let hash = peek_name(frame.bytes).map(|name| self.state.hasher.hash(name));
            match hash.and_then(|hash| self.state.egress.other_owner(hash)) {
                Some(owner) => self.state.egress.hand_over(owner, &Message::Frame(*frame)),
                None => own.push(*frame),
            }
            // A fragment may complete another worker's packet, which must keep its place in line.
            if own.is_full() || hash.is_none() {
                self.process(&own);
                self.out.enter(Stage::Hash);
                own.clear();
            }
        }
        self.process(&own);
    }

    /// Takes frames of this worker's names.
    pub(crate) fn process(&mut self, mut frames: &[Frame<'_>]) {
        while let Some(first) = frames.first() {
            self.state.now = self.state.now.max(first.at);
            if self.state.next_deadline() <= self.state.now {
                self.run_timers();
            }
            let (done, fragment) = self.burst(&frames[..frames.len().min(BURST)]);
            if let Some(fragment) = fragment {
                self.reassemble(&frames[done - 1], &fragment);
            }
            frames = &frames[done..];
        }
        self.out.enter(Stage::Idle);
    }

    /// Forwards frames up to and including the first fragment, which it returns with their number.
    #[inline(never)]
    fn burst<'a>(&mut self, frames: &'a [Frame<'a>]) -> (usize, Option<Fragment<'a>>) {
        self.out.enter(Stage::Parse);
        let mut jobs = ArrayVec::<Job<'a>, BURST>::new();
        let mut headers = ArrayVec::<LinkHeader<'a>, BURST>::new();
        let mut end = (frames.len(), None);
        for (at, frame) in frames.iter().enumerate() {
            let (mut header, mut place, mut bytes) = (&BARE, NOWHERE, frame.bytes);
            if !LinkFrame::is_bare(bytes) {
                match LinkFrame::parse(bytes) {
                    Ok(LinkFrame::Packet(fields, packet)) => {
                        (place, bytes) = (headers.len() as u8, packet);
                        headers.push(fields);
                        header = &headers[usize::from(place)];
                    }
                    Ok(LinkFrame::Fragment(fragment)) => {
                        end = (at + 1, Some(fragment));
                        break;
                    }
                    Ok(LinkFrame::Idle) => continue,
                    Err(error) => {
                        self.state.egress.drop(error.into());
                        continue;
                    }
                }
            }
            match Packet::parse_under(header, bytes) {
                Ok(packet) => {
                    let key = Key { name: packet.base_name(), hash: NameHash(0) };
                    jobs.push(Job {
                        frame,
                        packet,
                        key,
                        node: None,
                        header: place,
                        route: NOWHERE,
                    });
                }
                Err(error) => self.refuse(header, bytes, error),
            }
        }

        self.out.enter(Stage::Hash);
        let (hasher, tables) = (&self.state.hasher, &self.state.tables);
        for job in &mut jobs {
            job.key.hash = hasher.hash(job.key.name.as_bytes());
            tables.prefetch_index(job.key.hash);
        }

        self.out.enter(Stage::Lookup);
        for job in &mut jobs {
            job.node = tables.prefetch_node(job.key.hash);
        }
        let mut misses = ArrayVec::<Name<'_>, BURST>::new();
        let mut routes = ArrayVec::<Route<'t>, BURST>::new();
        for job in &mut jobs {
            let cached = job.node.is_some_and(|node| tables.prefetch_packet(node, job.key.hash));
            if !cached && let Packet::Interest(interest) = &job.packet {
                job.route = misses.len() as u8;
                misses.push(interest.name());
                routes.push(Route::default());
            }
        }
        self.fib.routes(&misses, &mut routes);

        self.out.enter(Stage::Forward);
        self.state.prefixes.refresh();
        for Job { frame, packet, key, header, route, .. } in &jobs {
            self.state.now = self.state.now.max(frame.at);
            let (header, key) = (headers.get(usize::from(*header)).unwrap_or(&BARE), *key);
            let route = || routes.get(usize::from(*route));
            self.dispatch(&Arrival { frame, header, packet, key }, route);
        }
        end
    }

    /// Takes a frame that has no others to overlap its loads with, and so skips the stages.
    #[inline(always)]
    pub(crate) fn receive_one(&mut self, frame: &Frame<'_>) {
        let link;
        let (header, bytes) = if LinkFrame::is_bare(frame.bytes) {
            (&BARE, frame.bytes)
        } else {
            link = LinkFrame::parse(frame.bytes);
            let Ok(LinkFrame::Packet(header, bytes)) = &link else {
                return self.receive(std::slice::from_ref(frame));
            };
            (header, *bytes)
        };
        let (Ok(packet), None) = (&Packet::parse_under(header, bytes), &self.state.egress.peers)
        else {
            return self.receive(std::slice::from_ref(frame));
        };
        self.state.now = self.state.now.max(frame.at);
        if self.state.next_deadline() <= self.state.now {
            self.run_timers();
        }
        self.state.prefixes.refresh();
        let key = self.state.hasher.key(packet.base_name());
        self.dispatch(&Arrival { frame, header, packet, key }, || None);
    }

    #[inline(always)]
    fn dispatch<'r>(
        &mut self,
        arrival: &Arrival<'_, Packet<'_>>,
        route: impl FnOnce() -> Option<&'r Route<'t>>,
    ) where
        't: 'r,
    {
        let Arrival { frame, header, packet, key } = *arrival;
        match packet {
            Packet::Interest(packet) => {
                self.state.egress.counters.interests += 1;
                self.interest(&Arrival { frame, header, packet, key }, route(), Search::Everywhere);
            }
            Packet::Data(packet) => {
                self.state.egress.counters.data += 1;
                self.data(&Arrival { frame, header, packet, key });
            }
            Packet::Nack(packet, reason) => {
                self.state.egress.counters.nacks += 1;
                self.nack(&Arrival { frame, header, packet, key }, *reason);
            }
        }
        self.run_scheme_actions();
    }

    #[cold]
    fn refuse(&mut self, header: &LinkHeader<'_>, packet: &[u8], error: Error) {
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
            Ok(true) => self.receive(&[Frame { bytes: &whole, ..*frame }]),
            Ok(false) => {}
            Err(error) => self.state.egress.drop(error.into()),
        }
        self.state.egress.counters.drops[DropReason::Incomplete] +=
            self.state.reassembler.take_abandoned();
        self.state.reassembled = whole;
    }

    /// Carries on with a packet that another worker, or the scheme, has begun with.
    pub(crate) fn resume(&mut self, message: &Message<'_>) {
        let frame = match message {
            Message::Frame(frame) => return self.process(std::slice::from_ref(frame)),
            Message::Send { face, header, packet, from } => {
                return self.out.send(*face, header, packet, *from);
            }
            Message::Search(frame, _) | Message::Tour(frame, ..) => frame,
        };
        self.state.now = self.state.now.max(frame.at);
        self.state.prefixes.refresh();
        let (header, packet) = match Packet::parse(frame.bytes) {
            Ok(parsed) => parsed,
            Err(error) => return self.state.egress.drop(error.into()),
        };
        let (header, key) = (&header, self.state.hasher.key(packet.base_name()));
        match (message, &packet) {
            (Message::Search(_, search), Packet::Interest(packet)) => {
                self.interest(&Arrival { frame, header, packet, key }, None, *search);
            }
            (Message::Tour(_, tour, served), Packet::Data(packet)) => {
                self.state.served.clear();
                self.state.served.extend(served.iter());
                self.tour(&Arrival { frame, header, packet, key }, *tour);
            }
            _ => self.state.egress.drop(DropReason::Malformed),
        }
    }
}
