//! The tables and counters of one engine, and the [`Forwarder`] that works on them.

use poolcache_tables::{
    BoundedMap, DeadNonces, EntryId, FaceId, FibView, Instant, NameHash, NameHasher, Tables,
};
use poolcache_wire::{NameBuf, Reassembler, ReassemblyLimits};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::egress::Egress;
use crate::scheme::SchemeHost;
use crate::tier::{PoolTier, Waits};
use crate::workers::{Outboxes, PendingPrefixes};
use crate::{EngineConfig, Output, Recall};

pub(crate) struct State {
    pub now: Instant,
    pub cleanup_at: Instant,
    pub hasher: NameHasher,
    pub tables: Tables,
    pub dead: DeadNonces,
    /// For the name of a CanBePrefix Interest, the longer name that answered it last.
    pub aliases: BoundedMap<NameHash>,
    pub prefixes: PendingPrefixes,
    pub egress: Egress,
    pub scheme: Option<Box<SchemeHost>>,
    pub pool: Option<Box<PoolTier>>,
    /// Lets a lone node find out with one test that it has neither.
    pub has_scheme_or_pool: bool,
    pub waits: Waits,
    pub reassembler: Reassembler<FaceId>,
    pub regions: Vec<NameBuf>,
    pub admits: bool,
    pub serves: bool,
    pub rng: Xoshiro256PlusPlus,
    /// Scratch space, kept so that packets allocate nothing.
    pub entries: Vec<EntryId>,
    pub served: Vec<FaceId>,
    pub rewritten: Vec<u8>,
    pub resumed: Vec<u8>,
    pub reassembled: Vec<u8>,
}

impl State {
    pub fn new(config: &EngineConfig, hasher: NameHasher, outboxes: Option<Box<Outboxes>>) -> Self {
        let (index, shards) = outboxes.as_ref().map_or((0, 1), |outboxes| outboxes.position());
        let seed = hasher.hash_value(index);
        let capacity = config.capacity.part(index, shards);
        Self {
            now: Instant::ZERO,
            cleanup_at: Instant::ZERO,
            hasher,
            tables: Tables::new(capacity, config.policy, config.pit.part(shards), seed),
            dead: DeadNonces::default(),
            aliases: BoundedMap::new(1),
            prefixes: PendingPrefixes::new(outboxes.as_deref()),
            egress: Egress::new(outboxes),
            scheme: None,
            pool: None,
            has_scheme_or_pool: false,
            waits: Waits::new(index),
            reassembler: Reassembler::new(ReassemblyLimits::default()),
            regions: config.regions.clone(),
            admits: true,
            serves: true,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            entries: Vec::new(),
            served: Vec::new(),
            rewritten: Vec::new(),
            resumed: Vec::new(),
            reassembled: Vec::new(),
        }
    }
}

/// An engine during one call: with a view of the routes, and somewhere to send.
///
/// It [lends](Output::lend) Data to its output. So the frames and messages that it is given must
/// outlast it, and whatever stores or erases a cached packet must recall first.
pub(crate) struct Forwarder<'a, O: Output> {
    pub state: &'a mut State,
    pub fib: &'a FibView<'a>,
    pub out: &'a mut O,
    /// False while the frame at hand is one that the engine has made.
    pub frames_outlive_call: bool,
}

/// A scheme that panics must not leave loans behind.
impl<O: Output> Drop for Forwarder<'_, O> {
    #[inline(always)]
    fn drop(&mut self) {
        self.out.recall(Recall::All);
    }
}
