//! A real engine as a node of the virtual network.

use std::collections::HashMap;

use poolcache_dataplane::scheme::{NodeInfo, Scheme, node_prefix};
use poolcache_dataplane::{
    Counters, DropReason, Engine, EngineConfig, Event, FaceId, FibWriter, Frame, Instant, NextHop,
    Output,
};
use poolcache_topology::NodeId;
use poolcache_wire::types::DATA;
use poolcache_wire::{LinkHeader, Name, NameBuf};
use xxhash_rust::xxh3::xxh3_64;

use crate::metrics::outcome::Store;
use crate::network::Port;
use crate::observer::{Load, Source, Tag};
use crate::run::Context;
use crate::sensors::flood_packets;
use crate::world::World;
use crate::world::routes::Destination;

pub(crate) struct Router {
    node: NodeId,
    engine: Engine,
    fib: FibWriter,
    /// The earliest timer that is set.
    wakes_at: Instant,
    /// The counters at the end of the warm-up.
    before: Counters,
    floods_before: u64,
    waiting: Waiting,
}

/// The tags of the Interests that wait for the pool, by their face and a hash of their name.
type Waiting = HashMap<(FaceId, u64), Tag>;

/// Puts what an engine sends on the links, tagged with what it stems from.
struct Links<'c, 'a> {
    node: NodeId,
    /// Of the packet that the engine is working on.
    cause: Tag,
    /// The next packet is the scheme's own.
    is_control: bool,
    /// The next packet is a bundle, or Data that another member had.
    is_bundle: bool,
    is_found: bool,
    /// This cache has answered the packet that the engine is working on.
    has_hit: bool,
    waiting: &'c mut Waiting,
    context: &'c mut Context<'a>,
}

impl<'c, 'a> Links<'c, 'a> {
    #[inline]
    fn new(
        node: NodeId,
        cause: Tag,
        waiting: &'c mut Waiting,
        context: &'c mut Context<'a>,
    ) -> Self {
        let cause = Tag { is_bundle: false, ..cause };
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

impl Output for Links<'_, '_> {
    #[inline]
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        let Some(port) = Port::of(face) else { return };
        let tag = match from {
            _ if std::mem::take(&mut self.is_found) => self.cause,
            _ if std::mem::take(&mut self.is_bundle) => match self.has_hit {
                true => Tag {
                    is_bundle: true,
                    ..Tag::new(self.cause.request, self.node, Source::Cache)
                },
                false => Tag { is_bundle: true, ..self.cause },
            },
            FaceId::CONTENT_STORE => Tag::new(self.cause.request, self.node, Source::Cache),
            // A scheme that answers a request from its own memory is a cache like any other.
            FaceId::SCHEME if !std::mem::take(&mut self.is_control) && packet[0] == DATA as u8 => {
                Tag::new(self.cause.request, self.node, Source::Cache)
            }
            FaceId::SCHEME => Tag::new(None, self.node, Source::Cache),
            _ => self.cause,
        };
        self.context.network.send(self.node, port, tag, |out| header.encode(packet, out));
    }

    #[inline]
    fn observe(&mut self, event: Event<'_>) {
        self.is_control = matches!(event, Event::Control(_));
        let key = |face, name: Name<'_>| (face, xxh3_64(name.as_bytes()));
        match event {
            Event::Joined(..) => self.context.tally.joined(self.cause, self.node),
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
            wakes_at: Instant::NEVER,
            before: Counters::default(),
            floods_before: 0,
            waiting: Waiting::new(),
        }
    }

    #[inline]
    pub fn receive(&mut self, port: Port, bytes: &[u8], cause: Tag, context: &mut Context<'_>) {
        let frame = Frame::new(port.face(), context.network.now(), bytes);
        self.engine
            .receive_one(&frame, &mut Links::new(self.node, cause, &mut self.waiting, context));
        self.set_timer(context);
    }

    /// Lets the scheme do what is due. It is also how a router starts.
    pub fn wake(&mut self, context: &mut Context<'_>) {
        let now = context.network.now();
        if self.wakes_at <= now {
            self.wakes_at = Instant::NEVER;
        }
        let cause = Tag::new(None, self.node, Source::Cache);
        self.engine.advance(now, &mut Links::new(self.node, cause, &mut self.waiting, context));
        self.set_timer(context);
    }

    #[inline]
    fn set_timer(&mut self, context: &mut Context<'_>) {
        if let Some(at) = self.engine.next_scheme_deadline().filter(|&at| at < self.wakes_at) {
            self.wakes_at = at;
            context.network.set_timer(self.node, at, 0);
        }
    }

    /// Replaces the `old` routes with the `new`. Both are in order.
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

    pub fn forget_counts(&mut self) {
        self.before = self.engine.counters();
        self.floods_before = flood_packets(&self.engine);
    }

    /// What it did after the warm-up, and what it holds.
    pub fn report(&self) -> (Load, Store) {
        let counters = self.engine.counters();
        let since = |count: fn(&Counters) -> u64| count(&counters) - count(&self.before);
        let load = Load {
            interests: since(|c| c.interests),
            data: since(|c| c.data),
            answered: since(|c| c.hits),
        };
        let store = Store {
            insertions: since(|c| c.stored),
            evictions: since(|c| c.evictions),
            floods: flood_packets(&self.engine) - self.floods_before,
            duplicates: since(|c| c.drops[DropReason::Unsolicited]),
            drops: since(|c| c.drops.total() - c.drops[DropReason::Unsolicited]),
            names: self
                .engine
                .contents()
                .map(|copy| xxh3_64(copy.data().name().as_bytes()))
                .collect(),
        };
        (load, store)
    }
}
