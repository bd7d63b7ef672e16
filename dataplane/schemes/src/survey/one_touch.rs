//! One-touch caching: a cache admits everything and evicts at random, so a hit needs no
//! bookkeeping.

use poolcache_engine::scheme::Scheme;
use poolcache_tables::Policy;

use crate::SchemeKind;

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "one-touch",
    "Every node keeps a copy and evicts at random, whatever the policy",
    |_, _| Box::new(OneTouch),
)
.shardable();

struct OneTouch;

impl Scheme for OneTouch {
    fn policy(&self) -> Option<Policy> {
        "random".parse().ok()
    }

    fn is_inert(&self) -> bool {
        true
    }
}
