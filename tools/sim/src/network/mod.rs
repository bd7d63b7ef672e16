//! Virtual time and the links: packets in flight, and timers.

mod event_queue;

use std::collections::VecDeque;
use std::time::Duration;

use poolcache_dataplane::{FaceId, Instant};
use poolcache_topology::{Link, LinkId, NodeId, Topology};
use rand::Rng as _;

use crate::network::event_queue::Agenda;
use crate::observer::Tag;
use crate::seeds::Rng;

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
#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// A frame arrives.
    Packet { port: Port, tag: Tag },
    /// A timer that the node set with this token runs out.
    Timer(u64),
}

/// An event that is due. A free slot keeps its buffer for the next packet.
struct Slot {
    node: NodeId,
    event: Event,
    bytes: Vec<u8>,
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
    #[inline(never)]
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
        let cut = link.fails_during(now - Instant::ZERO, sent + link.delay - Instant::ZERO);
        (!(cut || link.loss > 0.0 && rng.random_bool(link.loss))).then_some(sent)
    }
}

/// The links of a map, and everything that is due to happen on them.
pub(crate) struct Network<'a> {
    now: Instant,
    wires: Vec<Vec<Wire<'a>>>,
    agenda: Agenda,
    slots: Vec<Slot>,
    free_slots: Vec<u32>,
    rng: Rng,
    /// The part of the traffic that no consumer asked for.
    pub control: Traffic,
}

impl<'a> Network<'a> {
    pub fn new(map: &'a Topology, ports: &Ports, rng: Rng) -> Self {
        let wire = |&(to, id): &(NodeId, LinkId)| {
            let link = &map[id];
            Wire {
                to,
                port: ports.at(to, id),
                delay_ns: link.delay.as_nanos() as u64,
                traffic: Traffic::default(),
                trouble: (!link.is_ideal())
                    .then(|| Box::new(Trouble { link, backlog: VecDeque::new() })),
            }
        };
        Self {
            now: Instant::ZERO,
            wires: map.ids().map(|node| map.neighbours(node).iter().map(wire).collect()).collect(),
            agenda: Agenda::default(),
            slots: Vec::new(),
            free_slots: Vec::new(),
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
        let place = self.free_slot();
        let Some(wire) = self.wires[node.index()].get_mut(port.0 as usize) else {
            return self.free_slots.push(place);
        };
        let Slot { node: to, event, bytes } = &mut self.slots[place as usize];
        bytes.clear();
        encode(bytes);
        wire.traffic.packets += 1;
        wire.traffic.bytes += bytes.len() as u64;
        if tag.request.is_none() || tag.is_bundle {
            self.control.packets += 1;
            self.control.bytes += bytes.len() as u64;
        }
        let sent = match &mut wire.trouble {
            None => Some(self.now),
            Some(trouble) => trouble.pass(self.now, bytes.len(), &mut self.rng),
        };
        let Some(sent) = sent else {
            wire.traffic.dropped += 1;
            return self.free_slots.push(place);
        };
        tag.hops += 1;
        let arrives = Instant::from_nanos(sent.as_nanos().saturating_add(wire.delay_ns));
        (*to, *event) = (wire.to, Event::Packet { port: wire.port, tag });
        self.agenda.add(arrives, place);
    }

    /// Gives `node` the event [`Event::Timer`] with `token` at a later time.
    #[inline]
    pub fn set_timer(&mut self, node: NodeId, at: Instant, token: u64) {
        let place = self.free_slot();
        let slot = &mut self.slots[place as usize];
        (slot.node, slot.event) = (node, Event::Timer(token));
        self.agenda.add_timeout(at.max(self.now), place);
    }

    #[inline(always)]
    fn free_slot(&mut self) -> u32 {
        self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(Slot { node: NodeId(0), event: Event::Timer(0), bytes: Vec::new() });
            self.slots.len() as u32 - 1
        })
    }

    /// Moves time to the next event and returns it, if it is due by `limit`. A packet's bytes are
    /// left in `frame`.
    #[inline(always)]
    pub fn next_until(&mut self, limit: Instant, frame: &mut Vec<u8>) -> Option<(NodeId, Event)> {
        let (at, place) = self.agenda.take_until(limit)?;
        self.now = at;
        self.free_slots.push(place);
        let slot = &mut self.slots[place as usize];
        std::mem::swap(frame, &mut slot.bytes);
        Some((slot.node, slot.event))
    }

    /// Moves time on. No event may be due before `at`.
    pub fn advance(&mut self, at: Instant) {
        self.now = self.now.max(at);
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
