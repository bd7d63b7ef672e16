//! A scheme with the state that the engine keeps for it.

use std::collections::VecDeque;

use poolcache_node::NodeInfo;
use poolcache_tables::{Cached, Instant};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Action, Context, NodeView, Scheme};

/// A scheme inside an engine.
pub(crate) struct SchemeHost {
    pub scheme: Box<dyn Scheme>,
    pub node: NodeInfo,
    pub actions: VecDeque<Action>,
    /// The engine is carrying out `actions`, so a nested call must not start to.
    pub is_acting: bool,
    /// When the scheme's timer is due.
    pub wake_at: Instant,
    watches_evictions: bool,
    rng: Xoshiro256PlusPlus,
}

impl SchemeHost {
    pub fn new(scheme: Box<dyn Scheme>, node: NodeInfo, seed: u64) -> Self {
        Self {
            watches_evictions: scheme.watches_evictions(),
            scheme,
            node,
            actions: VecDeque::new(),
            is_acting: false,
            wake_at: Instant::ZERO,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    #[inline]
    pub fn call<R>(
        &mut self,
        view: NodeView<'_>,
        call: impl FnOnce(&mut dyn Scheme, &mut Context<'_>) -> R,
    ) -> R {
        let Self { scheme, node, actions, wake_at, rng, .. } = self;
        call(scheme.as_mut(), &mut Context { view, node, actions, wake_at, rng })
    }

    pub fn note_eviction(&mut self, copy: Cached<'_>) {
        if self.watches_evictions {
            self.actions.push_back(Action::Evicted(copy.packet.to_vec(), copy.stamp));
        }
    }
}
