//! Leave a copy everywhere. This is the engine's default behaviour, so the scheme changes nothing.

use poolcache_engine::scheme::Scheme;

use crate::SchemeKind;

pub(super) const KIND: SchemeKind =
    SchemeKind::new("lce", "Every node on the way back keeps a copy", |_, _| Box::new(Lce))
        .shardable();

struct Lce;

impl Scheme for Lce {
    fn is_inert(&self) -> bool {
        true
    }
}
