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

/// Everything that one engine keeps between calls. With several workers, each has its own.
pub(crate) struct State {
    /// The engine's clock: the latest time that it has been given.
    pub now: Instant,
    /// When to expire dead nonces and incomplete fragments next.
    pub cleanup_at: Instant,
    /// Hashes names. All workers of a node hash alike, so they agree on who owns a name.
    pub hasher: NameHasher,
    /// The PIT and the content store, which share one node for each name.
    pub tables: Tables,
    /// The Dead Nonce List, which detects a loop after the PIT entry is gone.
    pub dead_nonces: DeadNonces,
    /// For the name of a CanBePrefix Interest, the longer name that answered it last.
    pub aliases: BoundedMap<NameHash>,
    /// Where CanBePrefix Interests are pending, at this worker and at the others.
    pub prefixes: PendingPrefixes,
    /// The counters, and the rings to the other workers.
    pub egress: Egress,
    /// The caching scheme, unless there is none or it changes no decision.
    pub scheme: Option<Box<SchemeHost>>,
    /// This worker's part in the pool, if the scheme switches the pool tier on.
    pub pool: Option<Box<PoolTier>>,
    /// Whether `scheme` or `pool` is set, so that a plain node needs one test for both.
    pub has_scheme_or_pool: bool,
    /// The lookups at other workers or members that PIT entries wait for.
    pub waits: Waits,
    /// The NDNLPv2 fragments of incomplete packets, by face.
    pub reassembler: Reassembler<FaceId>,
    /// The names of this node's network, like NFD's network region table.
    pub regions: Vec<NameBuf>,
    /// Whether the content store takes new packets.
    pub admits: bool,
    /// Whether the content store answers Interests.
    pub serves: bool,
    /// Draws missing nonces, and the scheme's seed.
    pub rng: Xoshiro256PlusPlus,
    /// The PIT entries that the current Data satisfies, or that a sweep has found expired. This
    /// field and those below are scratch space, kept so that packets allocate nothing.
    pub entries: Vec<EntryId>,
    /// The faces that have been sent the current Data.
    pub served: Vec<FaceId>,
    /// An outgoing Interest with a changed nonce, hop limit or forwarding hint.
    pub rewritten: Vec<u8>,
    /// A copy of an Interest from the PIT that is being forwarded.
    pub resumed: Vec<u8>,
    /// The packet that a fragment has completed.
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
            dead_nonces: DeadNonces::default(),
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

/// An engine during one call: its state, a view of the FIB, and the driver's output.
///
/// The forwarder [lends](Output::lend) Data to the output. So the frames and messages that it is
/// given must outlive it, and code that stores or erases a cached packet must recall the loans
/// first.
pub(crate) struct Forwarder<'a, O: Output> {
    pub state: &'a mut State,
    pub fib: &'a FibView<'a>,
    pub out: &'a mut O,
    /// False while the current frame is one that the engine has made, and so cannot be lent.
    pub frames_outlive_call: bool,
}

/// Recalls all loans at the end of the call, also if a scheme panics.
impl<O: Output> Drop for Forwarder<'_, O> {
    #[inline(always)]
    fn drop(&mut self) {
        self.out.recall(Recall::All);
    }
}
