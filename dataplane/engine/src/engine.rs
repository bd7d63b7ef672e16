//! The engine as a driver or a control plane sees it.

use std::any::Any;

use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, Capacity, FaceId, Fib, Instant, NameHasher};
use poolcache_wire::{Name, NameBuf};

use crate::forwarder::{Forwarder, State};
use crate::scheme::{Scheme, SchemeHost};
use crate::tier::PoolTier;
use crate::workers::Outboxes;
use crate::{Counters, EngineConfig, Frame, Output, Usage};

/// One NDN forwarder, or one worker's shard of one. Drivers number their faces from 256.
pub struct Engine {
    fib: Fib,
    state: State,
}

impl Engine {
    /// A forwarder for one thread. It leaves a copy of all Data until it is given a scheme.
    pub fn new(config: &EngineConfig, fib: Fib) -> Self {
        Self::shard(config, fib, config.hasher(), None)
    }

    pub(crate) fn shard(
        config: &EngineConfig,
        fib: Fib,
        hasher: NameHasher,
        outboxes: Option<Box<Outboxes>>,
    ) -> Self {
        Self { fib, state: State::new(config, hasher, outboxes) }
    }

    #[inline]
    pub(crate) fn with_forwarder<O: Output>(
        &mut self,
        out: &mut O,
        work: impl FnOnce(&mut Forwarder<'_, O>),
    ) {
        let fib = &self.fib.view();
        let mut forwarder =
            Forwarder { state: &mut self.state, fib, out, frames_outlive_call: true };
        work(&mut forwarder);
        forwarder.run_scheme_actions();
        drop(forwarder);
        self.state.tables.compact();
    }

    /// Whether messages for other members wait for their bundles to fill.
    #[inline(always)]
    pub(crate) fn has_unsent(&self) -> bool {
        self.state.pool.as_ref().is_some_and(|pool| pool.links.has_unsent())
    }

    #[inline(always)]
    fn send_bundles(&mut self, out: &mut impl Output) {
        if self.has_unsent() {
            self.with_forwarder(out, |forwarder| forwarder.send_bundles());
        }
    }

    /// Forwards frames, in their order. It also does whatever timed work has fallen due.
    pub fn receive(&mut self, frames: &[Frame<'_>], out: &mut impl Output) {
        self.with_forwarder(out, |forwarder| forwarder.receive(frames));
        self.send_bundles(out);
    }

    /// Does what [`receive`](Self::receive) does, faster for a driver that never has a burst.
    #[inline]
    pub fn receive_one(&mut self, frame: &Frame<'_>, out: &mut impl Output) {
        self.with_forwarder(out, |forwarder| forwarder.receive_one(frame));
        self.send_bundles(out);
    }

    /// Does the timed work that is due at `now`.
    pub fn advance(&mut self, now: Instant, out: &mut impl Output) {
        self.state.now = self.state.now.max(now);
        if self.state.next_deadline() <= self.state.now {
            self.with_forwarder(out, |forwarder| forwarder.run_timers());
        }
        self.send_bundles(out);
    }

    /// When [`advance`](Self::advance) next has work: freeing expired entries, a lookup's deadline,
    /// or the scheme's timer.
    pub fn next_deadline(&self) -> Option<Instant> {
        Some(self.state.next_deadline()).filter(|&deadline| deadline != Instant::NEVER)
    }

    /// When the scheme's timer or a lookup's deadline is due. Calling [`advance`](Self::advance) only
    /// then changes nothing that is sent, so a simulation needs no other timer.
    pub fn next_scheme_deadline(&self) -> Option<Instant> {
        Some(self.state.next_scheme_deadline()).filter(|&at| at != Instant::NEVER)
    }

    /// What has happened so far.
    pub fn counters(&self) -> Counters {
        Counters { evictions: self.state.tables.evictions(), ..self.state.egress.counters }
    }

    /// What the tables hold.
    pub fn usage(&self) -> Usage {
        let State { tables, aliases, dead_nonces, .. } = &self.state;
        Usage {
            names: tables.names() as u64,
            pending: tables.pending() as u64,
            cached_packets: tables.cached_packets() as u64,
            cached_bytes: tables.cached_bytes(),
            table_bytes: (tables.bytes() + aliases.bytes() + dead_nonces.bytes()) as u64,
        }
    }

    /// Every cached packet, in no particular order.
    pub fn contents(&self) -> impl Iterator<Item = Cached<'_>> {
        self.state.tables.contents()
    }

    /// Changes the capacity of the whole node; a worker's engine takes its part of it.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        let (index, shards) = self.state.egress.position();
        self.state.tables.set_capacity(capacity.part(index, shards));
    }

    /// Names the prefixes whose packets the policy `p-mdmr` keeps before others, from now on.
    pub fn prefer(&mut self, prefixes: &[NameBuf]) {
        self.state.tables.prefer(prefixes);
    }

    /// Sets whether the cache takes new packets, and whether it answers.
    pub fn set_cache_flags(&mut self, admits: bool, serves: bool) {
        (self.state.admits, self.state.serves) = (admits, serves);
    }

    /// Removes up to `limit` cached packets under `prefix`, and says how many. It reads the whole cache.
    pub fn erase(&mut self, prefix: Name<'_>, limit: usize) -> usize {
        self.state.tables.erase_under(prefix, limit)
    }

    /// Removes a closed face from the PIT. [`reforward`](Self::reforward) then finds other
    /// upstreams for the Interests that were sent to it.
    pub fn forget_face(&mut self, face: FaceId) {
        self.state.forget_faces(|other| other == face, true);
    }

    /// Like [`forget_face`](Self::forget_face) for every face that `closed` accepts, in one pass.
    pub fn forget_faces(&mut self, closed: impl Fn(FaceId) -> bool) {
        self.state.forget_faces(closed, true);
    }

    /// Stops waiting for an upstream that seems dead, and forwards its pending Interests elsewhere.
    pub fn abandon_upstream(&mut self, face: FaceId, now: Instant, out: &mut impl Output) {
        self.state.forget_faces(|other| other == face, false);
        self.reforward(now, out);
    }

    /// After routes change: forwards the pending Interests that no upstream is working on, and
    /// gives multicast ones to their new next hops. It reads the whole PIT.
    pub fn reforward(&mut self, now: Instant, out: &mut impl Output) {
        self.state.now = self.state.now.max(now);
        self.with_forwarder(out, |forwarder| forwarder.reforward());
        self.send_bundles(out);
    }

    /// Sets the caching scheme, and what it knows about this node. Its timer is due at once.
    pub fn set_scheme(&mut self, scheme: Box<dyn Scheme>, node: NodeInfo) {
        let seed: u64 = rand::Rng::random(&mut self.state.rng);
        if let Some(policy) = scheme.policy() {
            self.state.tables.set_policy(policy, !seed);
        }
        let (position, state) = (self.state.egress.position(), &mut self.state);
        state.pool = scheme
            .pool_tier()
            .map(|options| Box::new(PoolTier::new(options, node.clone(), position)));
        state.scheme = (!scheme.is_inert()).then(|| Box::new(SchemeHost::new(scheme, node, seed)));
        state.has_scheme_or_pool = state.scheme.is_some() || state.pool.is_some();
    }

    /// What the scheme knows about this node, to change when neighbours or members come and go.
    /// `None` if the scheme needs to know nothing.
    pub fn node_mut(&mut self) -> Option<&mut NodeInfo> {
        let State { scheme, pool, waits, .. } = &mut self.state;
        if let Some(pool) = pool {
            // This makes the timers run before the next packet, and they apply the change.
            pool.is_outdated = true;
            waits.watch(Instant::ZERO);
        }
        let of_scheme = scheme.as_mut().map(|host| &mut host.node);
        of_scheme.or(pool.as_mut().map(|pool| &mut pool.links.node))
    }

    /// The scheme's own counters, by name.
    pub fn scheme_counters(&self) -> Vec<(&'static str, u64)> {
        let of_pool = self.state.pool.iter().flat_map(|pool| pool.counters.list());
        of_pool.chain(self.state.scheme.iter().flat_map(|host| host.scheme.counters())).collect()
    }

    /// The scheme, if it is an `S`.
    pub fn scheme_mut<S: Scheme>(&mut self) -> Option<&mut S> {
        (self.state.scheme.as_mut()?.scheme.as_mut() as &mut dyn Any).downcast_mut()
    }

    #[inline]
    pub(crate) fn outboxes(&self) -> Option<&Outboxes> {
        self.state.egress.outboxes.as_deref()
    }

    #[inline]
    pub(crate) fn outboxes_mut(&mut self) -> Option<&mut Outboxes> {
        self.state.egress.outboxes.as_deref_mut()
    }
}
