//! Virtual time and the links: packets in flight, and timers.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use poolcache_dataplane::{FaceId, Instant};
use poolcache_topology::{Link, LinkId, NodeId, Topology};
use rand::Rng as _;

use crate::seeds::Rng;
use crate::tally::Tag;

/// Packets that may wait for a link with a bandwidth, unless the map says otherwise.
const DEFAULT_QUEUE: u32 = 1000;
/// Face numbers below this one are the forwarder's own.
const FIRST_FACE: u32 = 256;

/// One of a node's links: its place among the node's neighbours in the map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Port(pub u32);

impl Port {
    pub fn face(self) -> FaceId {
        FaceId::remote(FIRST_FACE + self.0)
    }

    pub fn of(face: FaceId) -> Option<Self> {
        face.number().checked_sub(FIRST_FACE).map(Self)
    }
}

/// For each link, its port at each of its ends.
pub(crate) struct Ports(Vec<[(NodeId, Port); 2]>);

impl Ports {
    pub fn new(map: &Topology) -> Self {
        let mut ends: Vec<_> =
            map.links().iter().map(|l| l.ends().map(|end| (end, Port(0)))).collect();
        for node in map.ids() {
            for (port, &(_, link)) in (0..).zip(map.neighbours(node)) {
                let ends = &mut ends[link.index()];
                ends[usize::from(ends[0].0 != node)].1 = Port(port);
            }
        }
        Self(ends)
    }

    pub fn at(&self, node: NodeId, link: LinkId) -> Port {
        let ends = &self.0[link.index()];
        ends[usize::from(ends[0].0 != node)].1
    }
}

/// Something that happens to a node.
pub(crate) enum Event {
    /// A frame arrives.
    Packet { port: Port, bytes: Vec<u8>, tag: Tag },
    /// A timer that the node set with this token runs out.
    Timer(u64),
}

/// What crossed a link in one direction, or all links.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traffic {
    pub packets: u64,
    pub bytes: u64,
    /// Lost at random, to a full queue or to a failure.
    pub dropped: u64,
}

/// One direction of a link.
struct Wire<'a> {
    to: NodeId,
    port: Port,
    delay_ns: u64,
    traffic: Traffic,
    /// Only for a link that does more than delay.
    trouble: Option<Box<Trouble<'a>>>,
}

struct Trouble<'a> {
    link: &'a Link,
    /// When each waiting packet will have been sent.
    backlog: VecDeque<Instant>,
}

impl Trouble<'_> {
    /// When a packet given to the link at `now` has left, unless it is lost.
    fn pass(&mut self, now: Instant, length: usize, rng: &mut Rng) -> Option<Instant> {
        let Self { link, backlog } = self;
        let mut sent = now;
        if let Some(bits_per_second) = link.bandwidth {
            while backlog.pop_front_if(|done| *done <= now).is_some() {}
            // The first of the backlog is on the wire, not in the queue.
            if backlog.len() > link.queue.unwrap_or(DEFAULT_QUEUE) as usize {
                return None;
            }
            let sending = Duration::from_nanos((length as f64 * 8e9 / bits_per_second) as u64);
            sent = backlog.back().copied().unwrap_or(now) + sending;
            backlog.push_back(sent);
        }
        let (left, arrives) = (now - Instant::ZERO, sent + link.delay - Instant::ZERO);
        let mut outages = link.outages.iter();
        let cut = outages.any(|down| down.from <= arrives && down.until.is_none_or(|up| left < up));
        (!(cut || link.loss > 0.0 && rng.random_bool(link.loss))).then_some(sent)
    }
}

/// The links of a map, and everything that is due to happen on them.
pub(crate) struct Network<'a> {
    now: Instant,
    wires: Vec<Vec<Wire<'a>>>,
    /// Time, order of scheduling, and the place in `events`.
    agenda: BinaryHeap<Reverse<(Instant, u64, u32)>>,
    events: Vec<Option<(NodeId, Event)>>,
    free_events: Vec<u32>,
    free_buffers: Vec<Vec<u8>>,
    scheduled: u64,
    rng: Rng,
    /// The part of the traffic that no consumer asked for.
    pub control: Traffic,
}

impl<'a> Network<'a> {
    pub fn new(map: &'a Topology, ports: &Ports, rng: Rng) -> Self {
        let wire = |&(to, id): &(NodeId, LinkId)| {
            let link = &map[id];
            let troubled = link.bandwidth.is_some() || link.loss > 0.0 || !link.outages.is_empty();
            Wire {
                to,
                port: ports.at(to, id),
                delay_ns: link.delay.as_nanos() as u64,
                traffic: Traffic::default(),
                trouble: troubled.then(|| Box::new(Trouble { link, backlog: VecDeque::new() })),
            }
        };
        Self {
            now: Instant::ZERO,
            wires: map.ids().map(|node| map.neighbours(node).iter().map(wire).collect()).collect(),
            agenda: BinaryHeap::new(),
            events: Vec::new(),
            free_events: Vec::new(),
            free_buffers: Vec::new(),
            scheduled: 0,
            rng,
            control: Traffic::default(),
        }
    }

    #[inline]
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Sends the frame that `encode` writes, from `node` over the link at its `port`.
    #[inline]
    pub fn send(
        &mut self,
        node: NodeId,
        port: Port,
        mut tag: Tag,
        encode: impl FnOnce(&mut Vec<u8>),
    ) {
        let Some(wire) = self.wires[node.index()].get_mut(port.0 as usize) else { return };
        let mut bytes = self.free_buffers.pop().unwrap_or_default();
        encode(&mut bytes);
        wire.traffic.packets += 1;
        wire.traffic.bytes += bytes.len() as u64;
        if tag.request.is_none() {
            self.control.packets += 1;
            self.control.bytes += bytes.len() as u64;
        }
        let sent = match &mut wire.trouble {
            None => Some(self.now),
            Some(trouble) => trouble.pass(self.now, bytes.len(), &mut self.rng),
        };
        let Some(sent) = sent else {
            wire.traffic.dropped += 1;
            return self.recycle(bytes);
        };
        tag.hops += 1;
        let arrives = Instant::from_nanos(sent.as_nanos().saturating_add(wire.delay_ns));
        let (to, port) = (wire.to, wire.port);
        self.schedule(arrives, to, Event::Packet { port, bytes, tag });
    }

    /// Gives `node` the event [`Event::Timer`] with `token` at a later time.
    #[inline]
    pub fn set_timer(&mut self, node: NodeId, at: Instant, token: u64) {
        self.schedule(at.max(self.now), node, Event::Timer(token));
    }

    #[inline]
    fn schedule(&mut self, at: Instant, node: NodeId, event: Event) {
        let place = self.free_events.pop().unwrap_or_else(|| {
            self.events.push(None);
            self.events.len() as u32 - 1
        });
        self.events[place as usize] = Some((node, event));
        self.scheduled += 1;
        self.agenda.push(Reverse((at, self.scheduled, place)));
    }

    /// Moves time to the next event and returns it, if it is due by `limit`.
    #[inline]
    pub fn next_until(&mut self, limit: Instant) -> Option<(NodeId, Event)> {
        self.agenda.peek().filter(|Reverse((at, ..))| *at <= limit)?;
        let Reverse((at, _, place)) = self.agenda.pop()?;
        self.now = at;
        self.free_events.push(place);
        self.events[place as usize].take()
    }

    /// Moves time on. No event may be due before `at`.
    pub fn advance(&mut self, at: Instant) {
        self.now = self.now.max(at);
    }

    /// Takes back the buffer of a delivered packet.
    #[inline]
    pub fn recycle(&mut self, mut bytes: Vec<u8>) {
        bytes.clear();
        self.free_buffers.push(bytes);
    }

    /// What `node` has sent at its `port`.
    pub fn traffic(&self, node: NodeId, port: Port) -> Traffic {
        self.wires[node.index()][port.0 as usize].traffic
    }

    pub fn forget_traffic(&mut self) {
        self.control = Traffic::default();
        self.wires.iter_mut().flatten().for_each(|wire| wire.traffic = Traffic::default());
    }
}
