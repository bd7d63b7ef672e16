//! A real engine as a node of the virtual network.

use std::collections::HashMap;
use std::mem::take;

use poolcache_dataplane::scheme::{NodeInfo, Scheme, node_prefix};
use poolcache_dataplane::{
    Counters, DropReason, Engine, EngineConfig, Event, FaceId, FibWriter, Frame, Instant, NextHop,
    Output,
};
use poolcache_topology::NodeId;
use poolcache_wire::types::DATA;
use poolcache_wire::{LinkHeader, Name, NameBuf};
use xxhash_rust::xxh3::xxh3_64;

use super::NodeContext;
use crate::observer::{AnswerSource, NodeLoad, PacketTag, RouterStats};
use crate::sensors::flood_packets;
use crate::world::{Destination, Port, World};

pub(crate) struct Router {
    node: NodeId,
    engine: Engine,
    fib: FibWriter,
    /// The earliest timer that is set.
    next_timer: Instant,
    /// The engine's counters at the end of the warm-up.
    warm_up_counters: Counters,
    warm_up_floods: u64,
    waiting: WaitingTags,
}

/// The tags of the Interests that wait for the pool, by their face and a hash of their name.
type WaitingTags = HashMap<(FaceId, u64), PacketTag>;

/// Puts the packets that an engine sends on the links, each tagged with the request that caused it.
struct RouterOutput<'c, 'a> {
    node: NodeId,
    /// The tag of the packet that the engine is processing.
    cause: PacketTag,
    /// The next packet is the scheme's own control traffic.
    is_control: bool,
    /// The next packet is a bundle of pool messages.
    is_bundle: bool,
    /// The next packet is Data that another pool member had.
    is_found: bool,
    /// This router's cache has answered the packet that the engine is processing.
    has_hit: bool,
    waiting: &'c mut WaitingTags,
    context: &'c mut NodeContext<'a>,
}

impl<'c, 'a> RouterOutput<'c, 'a> {
    #[inline]
    fn new(
        node: NodeId,
        cause: PacketTag,
        waiting: &'c mut WaitingTags,
        context: &'c mut NodeContext<'a>,
    ) -> Self {
        let cause = PacketTag { is_bundle: false, ..cause };
        Self {
            node,
            cause,
            is_control: false,
            is_bundle: false,
            is_found: false,
            has_hit: false,
            waiting,
            context,
        }
    }
}

impl Output for RouterOutput<'_, '_> {
    #[inline]
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        let Some(port) = Port::of(face) else { return };
        let from_here = |request| PacketTag::new(request, self.node, AnswerSource::Cache);
        let cache_hit = from_here(self.cause.request);
        let tag = match from {
            _ if take(&mut self.is_found) => self.cause,
            _ if take(&mut self.is_bundle) => {
                PacketTag { is_bundle: true, ..if self.has_hit { cache_hit } else { self.cause } }
            }
            FaceId::CONTENT_STORE => cache_hit,
            // Data that a scheme sends from its own memory counts as a cache hit.
            FaceId::SCHEME if !take(&mut self.is_control) && packet[0] == DATA as u8 => cache_hit,
            FaceId::SCHEME => from_here(None),
            _ => self.cause,
        };
        self.context.network.send(self.node, port, tag, |out| header.encode(packet, out));
    }

    #[inline]
    fn observe(&mut self, event: Event<'_>) {
        self.is_control = matches!(event, Event::Control(_));
        let key = |face, name: Name<'_>| (face, xxh3_64(name.as_bytes()));
        match event {
            Event::Joined(..) => self.context.observer.on_aggregated(self.cause, self.node),
            Event::Hit(..) => self.has_hit = true,
            Event::Bundle(_) => self.is_bundle = true,
            Event::Waiting(face, name) => _ = self.waiting.insert(key(face, name), self.cause),
            Event::Resumed(face, name) => {
                self.cause = self.waiting.remove(&key(face, name)).unwrap_or(self.cause);
            }
            Event::Found(face, name) => {
                self.waiting.remove(&key(face, name));
                self.is_found = true;
            }
            _ => {}
        }
    }
}

impl Router {
    pub fn new(
        node: NodeId,
        config: &EngineConfig,
        scheme: Box<dyn Scheme>,
        info: NodeInfo,
    ) -> Self {
        let fib = FibWriter::new();
        let mut engine = Engine::new(config, fib.fib());
        engine.set_scheme(scheme, info);
        Self {
            node,
            engine,
            fib,
            next_timer: Instant::NEVER,
            warm_up_counters: Counters::default(),
            warm_up_floods: 0,
            waiting: WaitingTags::new(),
        }
    }

    #[inline]
    pub fn receive(
        &mut self,
        port: Port,
        bytes: &[u8],
        cause: PacketTag,
        context: &mut NodeContext<'_>,
    ) {
        let frame = Frame::new(port.face(), context.network.now(), bytes);
        let mut output = RouterOutput::new(self.node, cause, &mut self.waiting, context);
        self.engine.receive_one(&frame, &mut output);
        self.set_timer(context);
    }

    /// Runs the scheme's timers that are due. It is also called once to start the router.
    pub fn on_timer(&mut self, context: &mut NodeContext<'_>) {
        let now = context.network.now();
        if self.next_timer <= now {
            self.next_timer = Instant::NEVER;
        }
        let cause = PacketTag::new(None, self.node, AnswerSource::Cache);
        let mut output = RouterOutput::new(self.node, cause, &mut self.waiting, context);
        self.engine.advance(now, &mut output);
        self.set_timer(context);
    }

    #[inline]
    fn set_timer(&mut self, context: &mut NodeContext<'_>) {
        if let Some(at) = self.engine.next_scheme_deadline().filter(|&at| at < self.next_timer) {
            self.next_timer = at;
            context.network.set_timer(self.node, at, 0);
        }
    }

    /// Replaces the `old` routes with the `new`. Both are sorted.
    pub fn change_routes(
        &mut self,
        world: &World,
        old: &[(Destination, Port)],
        new: &[(Destination, Port)],
    ) {
        let prefix = |destination| match destination {
            Destination::Default => NameBuf::new(),
            Destination::Origin(origin) => world.origins[origin as usize].prefix.clone(),
            Destination::Router(router) => node_prefix(world.map[router].name()),
        };
        for &(destination, _) in old.iter().filter(|route| new.binary_search(route).is_err()) {
            self.fib.set_route(prefix(destination).as_name(), &[]);
        }
        for &(destination, port) in new.iter().filter(|route| old.binary_search(route).is_err()) {
            self.fib.set_route(
                prefix(destination).as_name(),
                &[NextHop { face: port.face(), cost: 0 }],
            );
        }
    }

    pub fn prefer(&mut self, prefixes: &[NameBuf]) {
        self.engine.prefer(prefixes);
    }

    pub fn reset_counts(&mut self) {
        self.warm_up_counters = self.engine.counters();
        self.warm_up_floods = flood_packets(&self.engine);
    }

    /// What the router did after the warm-up, and what its cache holds.
    pub fn report(&self) -> (NodeLoad, RouterStats) {
        let counters = self.engine.counters();
        let since = |count: fn(&Counters) -> u64| count(&counters) - count(&self.warm_up_counters);
        let load = NodeLoad {
            interests: since(|c| c.interests),
            data: since(|c| c.data),
            answered: since(|c| c.hits),
        };
        let stats = RouterStats {
            insertions: since(|c| c.stored),
            evictions: since(|c| c.evictions),
            floods: flood_packets(&self.engine) - self.warm_up_floods,
            duplicates: since(|c| c.drops[DropReason::Unsolicited]),
            drops: since(|c| c.drops.total() - c.drops[DropReason::Unsolicited]),
            names: self
                .engine
                .contents()
                .map(|copy| xxh3_64(copy.data().name().as_bytes()))
                .collect(),
        };
        (load, stats)
    }
}
