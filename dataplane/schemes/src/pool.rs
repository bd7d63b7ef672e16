//! The pool as a cache tier. The engine implements the tier; this scheme only switches it on.

use poolcache_engine::scheme::{PoolOptions, Scheme};

use crate::{Param, Placement, SchemeKind};

const NEAR: Param = Param {
    name: "near",
    summary: "How many hot names a member keeps a copy of although others own them; -1 goes by demand",
    default: -1.0,
    range: (-1.0, 65536.0),
    whole: true,
};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "pool",
    "The members of a pool look names up in each other's caches, and each forwards for itself",
    |params, _| {
        let hot_copies = (params.get(&NEAR) >= 0.0).then(|| params.count(&NEAR));
        Box::new(PoolTier(PoolOptions { hot_copies }))
    },
)
.with_params(&[NEAR])
.placed(Placement::Pool)
.shardable();

struct PoolTier(PoolOptions);

impl Scheme for PoolTier {
    fn is_inert(&self) -> bool {
        true
    }

    fn pool_tier(&self) -> Option<PoolOptions> {
        Some(self.0)
    }
}
