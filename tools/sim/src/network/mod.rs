//! Virtual time and the links: packets in flight, and timers.

mod event_queue;

use std::collections::VecDeque;
use std::time::Duration;

use poolcache_dataplane::Instant;
use poolcache_topology::{Link, LinkId, NodeId, Topology};
use rand::Rng as _;

use self::event_queue::EventQueue;
use crate::observer::PacketTag;
use crate::seeds::Rng;
use crate::world::{Port, Ports};

/// Packets that may wait for a link with a bandwidth, unless the map says otherwise.
const DEFAULT_QUEUE: u32 = 1000;

/// Something that happens to a node.
#[derive(Clone, Copy)]
pub(crate) enum NodeEvent {
    /// A frame arrives.
    Packet { port: Port, tag: PacketTag },
    /// A timer expires. It carries the token that the node set it with.
    Timer(u64),
}

/// A scheduled event. A free slot keeps its buffer for the next packet.
struct EventSlot {
    node: NodeId,
    event: NodeEvent,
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
struct Channel<'a> {
    to: NodeId,
    port: Port,
    delay_ns: u64,
    traffic: Traffic,
    /// `None` for an ideal link, which only delays.
    impairments: Option<Box<Impairments<'a>>>,
}

/// The bandwidth limit, queue, loss and outages of one direction of a link.
struct Impairments<'a> {
    link: &'a Link,
    /// For each queued packet, the time at which its transmission ends.
    backlog: VecDeque<Instant>,
}

impl Impairments<'_> {
    /// Queues a packet at `now`. Returns when its transmission ends, or `None` if it is lost.
    #[inline(never)]
    fn transmit(&mut self, now: Instant, length: usize, rng: &mut Rng) -> Option<Instant> {
        let Self { link, backlog } = self;
        let mut sent = now;
        if let Some(bits_per_second) = link.bandwidth {
            while backlog.pop_front_if(|done| *done <= now).is_some() {}
            // The first packet of the backlog is being transmitted, so it takes no room in the
            // queue.
            if backlog.len() > link.queue.unwrap_or(DEFAULT_QUEUE) as usize {
                return None;
            }
            let sending = Duration::from_nanos((length as f64 * 8e9 / bits_per_second) as u64);
            sent = backlog.back().copied().unwrap_or(now) + sending;
            backlog.push_back(sent);
        }
        let is_down = link.fails_during(now - Instant::ZERO, sent + link.delay - Instant::ZERO);
        (!(is_down || link.loss > 0.0 && rng.random_bool(link.loss))).then_some(sent)
    }
}

/// The links of a map, the virtual clock and the scheduled events.
pub(crate) struct Network<'a> {
    now: Instant,
    channels: Vec<Vec<Channel<'a>>>,
    events: EventQueue,
    slots: Vec<EventSlot>,
    free_slots: Vec<u32>,
    rng: Rng,
    /// The part of the traffic that no consumer asked for.
    pub control: Traffic,
}

impl<'a> Network<'a> {
    pub fn new(map: &'a Topology, ports: &Ports, rng: Rng) -> Self {
        let channel = |&(to, id): &(NodeId, LinkId)| {
            let link = &map[id];
            Channel {
                to,
                port: ports.at(to, id),
                delay_ns: link.delay.as_nanos() as u64,
                traffic: Traffic::default(),
                impairments: (!link.is_ideal())
                    .then(|| Box::new(Impairments { link, backlog: VecDeque::new() })),
            }
        };
        Self {
            now: Instant::ZERO,
            channels: map
                .ids()
                .map(|node| map.neighbours(node).iter().map(channel).collect())
                .collect(),
            events: EventQueue::default(),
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
        mut tag: PacketTag,
        encode: impl FnOnce(&mut Vec<u8>),
    ) {
        let index = self.allocate_slot();
        let Some(channel) = self.channels[node.index()].get_mut(port.0 as usize) else {
            return self.free_slots.push(index);
        };
        let EventSlot { node: to, event, bytes } = &mut self.slots[index as usize];
        bytes.clear();
        encode(bytes);
        channel.traffic.packets += 1;
        channel.traffic.bytes += bytes.len() as u64;
        if tag.request.is_none() || tag.is_bundle {
            self.control.packets += 1;
            self.control.bytes += bytes.len() as u64;
        }
        let sent = match &mut channel.impairments {
            None => Some(self.now),
            Some(impairments) => impairments.transmit(self.now, bytes.len(), &mut self.rng),
        };
        let Some(sent) = sent else {
            channel.traffic.dropped += 1;
            return self.free_slots.push(index);
        };
        tag.hops += 1;
        let arrives = Instant::from_nanos(sent.as_nanos().saturating_add(channel.delay_ns));
        (*to, *event) = (channel.to, NodeEvent::Packet { port: channel.port, tag });
        self.events.push(arrives, index);
    }

    /// Schedules a [`NodeEvent::Timer`] with `token` for `node`.
    #[inline]
    pub fn set_timer(&mut self, node: NodeId, at: Instant, token: u64) {
        let index = self.allocate_slot();
        let slot = &mut self.slots[index as usize];
        (slot.node, slot.event) = (node, NodeEvent::Timer(token));
        self.events.push_timeout(at.max(self.now), index);
    }

    #[inline(always)]
    fn allocate_slot(&mut self) -> u32 {
        self.free_slots.pop().unwrap_or_else(|| {
            self.slots.push(EventSlot {
                node: NodeId(0),
                event: NodeEvent::Timer(0),
                bytes: Vec::new(),
            });
            self.slots.len() as u32 - 1
        })
    }

    /// Moves time to the next event and returns it, if it is due by `limit`. A packet's bytes are
    /// left in `frame`.
    #[inline(always)]
    pub fn next_until(
        &mut self,
        limit: Instant,
        frame: &mut Vec<u8>,
    ) -> Option<(NodeId, NodeEvent)> {
        let (at, index) = self.events.pop_until(limit)?;
        self.now = at;
        self.free_slots.push(index);
        let slot = &mut self.slots[index as usize];
        std::mem::swap(frame, &mut slot.bytes);
        Some((slot.node, slot.event))
    }

    /// Sets the clock forward. No event may be due before `at`.
    pub fn advance(&mut self, at: Instant) {
        self.now = self.now.max(at);
    }

    /// What `node` has sent at its `port`.
    pub fn traffic(&self, node: NodeId, port: Port) -> Traffic {
        self.channels[node.index()][port.0 as usize].traffic
    }

    pub fn reset_traffic(&mut self) {
        self.control = Traffic::default();
        self.channels.iter_mut().flatten().for_each(|channel| channel.traffic = Traffic::default());
    }
}
