//! One worker's state and counters for the pool.

use poolcache_node::NodeInfo;
use poolcache_tables::Capacity;

use super::hot::HotCopies;
use super::leases::Leases;
use super::links::MemberLinks;
use super::prefixes::PrefixStatsTable;
use crate::scheme::PoolOptions;

macro_rules! pool_counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// The first seven have the names of the scheme `poolcache`'s counters, and the nearest
        /// meaning.
        #[derive(Default)]
        pub(crate) struct PoolCounters {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl PoolCounters {
            pub fn list(&self) -> Vec<(&'static str, u64)> {
                vec![$((stringify!($name), self.$name)),*]
            }
        }
    };
}

pool_counters! {
    /// Requests from outside the pool.
    entered,
    /// Lookups from other members, and Interests that they redirected here under `poolcache`.
    remote_requests,
    /// Requests from outside that this cache answered, but not with a hot copy.
    local_hits,
    /// Those that a hot copy answered.
    near_hits,
    /// Remote requests that this cache answered.
    remote_hits,
    /// Lookups sent to other members.
    redirects,
    /// Those that got no answer in time.
    fallbacks,
    /// Remote requests that were lookups. They count as requests, although they are no packets.
    lookups,
    /// Lookups sent that the owner's cache answered.
    pool_hits,
    /// Requests that another member's fetch answered.
    pool_aggregated,
    /// Requests that were not looked up, as their prefix never hits or their owner is far or silent.
    skipped_lookups,
    /// Answers to lookups that no request waited for any more.
    late_answers,
    /// Data sent to its owner.
    stores_sent,
    /// Data received as its owner.
    stores_received,
    /// Hot copies made.
    hot_copies,
    /// Hits, lookups and stores that were ignored, as the two members had not erased the same.
    erasure_conflicts,
}

/// One worker's part in the pool.
pub(crate) struct PoolTier {
    pub links: MemberLinks,
    /// The node's configuration may have changed, and the links have yet to be updated.
    pub is_outdated: bool,
    pub leases: Leases,
    pub hot: HotCopies,
    pub prefixes: PrefixStatsTable,
    pub counters: PoolCounters,
    /// Lookups that seemed useless. Every so many of them is made anyway.
    pub skips: u32,
    /// Fetches for the pool. Every so many of them is timed.
    pub fetches: u32,
    /// Scratch space for the plaintext of a bundle.
    pub plaintext: Vec<u8>,
}

impl PoolTier {
    pub fn new(options: PoolOptions, node: NodeInfo, (worker, workers): (usize, usize)) -> Self {
        let part = |whole: usize| Capacity::Packets(whole as u64).part(worker, workers).amount();
        Self {
            links: MemberLinks::new(node, worker as u8),
            is_outdated: false,
            leases: Leases::default(),
            hot: HotCopies::new(options.hot_copies.map(|whole| part(whole) as usize)),
            prefixes: PrefixStatsTable::new(),
            counters: PoolCounters::default(),
            skips: 0,
            fetches: 0,
            plaintext: Vec::new(),
        }
    }
}
