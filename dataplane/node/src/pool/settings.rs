//! What a member is told beside the list of members.

use std::fmt;
use std::time::Duration;

use poolcache_tables::FaceId;

/// How a member takes part in its pool under the scheme `pool`.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolSettings {
    /// What the members' keys are derived from. The first seals messages, and any opens them.
    /// Without one anybody can make the keys, which suits only a replay or a simulation.
    pub secrets: Vec<Vec<u8>>,
    /// How long a lookup waits for its owner.
    pub lookup_timeout: Duration,
    /// Local faces that lead to a forwarder. Any other local next hop is taken for a producer,
    /// which is quicker to ask than the pool.
    pub local_upstreams: Vec<FaceId>,
    /// A checksum of the pool's erasures that this cache has carried out. Members exchange Data
    /// only while theirs are equal.
    pub erasures: u64,
}

impl Default for PoolSettings {
    fn default() -> Self {
        Self {
            secrets: Vec::new(),
            lookup_timeout: Duration::from_millis(100),
            local_upstreams: Vec::new(),
            erasures: 0,
        }
    }
}

/// Leaves the secrets out.
impl fmt::Debug for PoolSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolSettings")
            .field("lookup_timeout", &self.lookup_timeout)
            .field("local_upstreams", &self.local_upstreams)
            .field("erasures", &self.erasures)
            .finish_non_exhaustive()
    }
}
