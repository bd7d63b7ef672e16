//! The burst interface: what a driver gives the engine, and what it gets back.

use poolcache_tables::{FaceId, Instant};
use poolcache_wire::{LinkHeader, Name};

/// How many frames go through each stage together. A driver may pass more or fewer.
pub const BURST: usize = 32;

/// One received frame: a bare packet, or an NDNLPv2 packet or fragment. The engine checks it.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Exactly one TLV element.
    pub bytes: &'a [u8],
    /// When it arrived. The engine's clock never runs backwards.
    pub at: Instant,
    /// Where it arrived.
    pub face: FaceId,
    /// For an Interest, the face to forward it on instead of asking the FIB. A driver that lets a
    /// face use NextHopFaceId resolves that field into this; without it such an Interest is dropped.
    pub via: Option<FaceId>,
}

impl<'a> Frame<'a> {
    /// A frame that is forwarded by the FIB.
    #[inline]
    pub fn new(face: FaceId, at: Instant, bytes: &'a [u8]) -> Self {
        Self { bytes, at, face, via: None }
    }
}

/// Takes what the engine sends. Only [`send`](Self::send) is required; the rest is for drivers that
/// run several workers, spare a copy or measure, and costs nothing where it is left out.
pub trait Output {
    /// Sends `packet` under `header`, which is usually empty. `from` is where the packet came from,
    /// for IncomingFaceId. Nothing may block: what does not fit is the driver's to drop and count.
    fn send(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId);

    /// Does what [`send`](Self::send) does, but may go on using `packet` where it lies. The engine
    /// sends Data this way, from the cache or from the frame that brought it.
    ///
    /// # Safety
    /// `packet` must stay where and as it is until [`recall`](Self::recall) is called: with
    /// [`Recall::All`] or, if `from` is [`FaceId::CONTENT_STORE`], with either value.
    #[allow(unsafe_code)]
    #[inline(always)]
    unsafe fn lend(&mut self, face: FaceId, header: &LinkHeader<'_>, packet: &[u8], from: FaceId) {
        self.send(face, header, packet, from);
    }

    /// Ends loans: the packets must be sent or copied before this returns.
    #[inline(always)]
    fn recall(&mut self, _which: Recall) {}

    /// The worker that alone can send on `face`, if it is not this one. The packet is then handed
    /// over, and that worker's output gets it.
    #[inline]
    fn other_worker_for(&self, _face: FaceId) -> Option<usize> {
        None
    }

    /// Reports what became of a packet.
    #[inline]
    fn observe(&mut self, _event: Event<'_>) {}

    /// Reports that the engine starts another stage of a burst.
    #[inline]
    fn enter(&mut self, _stage: Stage) {}
}

/// Which of the packets that were [lent](Output::lend) are taken back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recall {
    /// Those from the cache, which is about to change.
    Cached,
    /// All of them: the engine's call is about to return.
    All,
}

/// A decision of the engine, for drivers that follow single requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The cache answers an Interest from this face; the Data is sent next.
    Hit(FaceId, Name<'a>),
    /// An Interest from this face waits for the answer to an earlier one.
    Aggregated(FaceId, Name<'a>),
    /// An Interest from this face is neither a hit nor aggregated. It is forwarded next if it can
    /// be.
    Miss(FaceId, Name<'a>),
    /// An Interest from this face finds other faces waiting for the same. `Aggregated` follows or,
    /// if upstream is asked once more, `Miss`.
    Joined(FaceId, Name<'a>),
    /// The packet sent next, on this face, is the caching scheme's own.
    Control(FaceId),
    /// An Interest from this face waits for a lookup in the pool. `Found` or `Resumed` follows.
    Waiting(FaceId, Name<'a>),
    /// A lookup that an Interest from this face waited for has found Data, which is sent next.
    Found(FaceId, Name<'a>),
    /// A lookup that an Interest from this face waited for has missed. It is forwarded next.
    Resumed(FaceId, Name<'a>),
    /// The packet sent next, on this face, is a bundle of pool messages.
    Bundle(FaceId),
}

/// The parts of the work on a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Checking frames and packets.
    Parse,
    /// Hashing names, and choosing the worker for each.
    Hash,
    /// Finding the PIT and content store entries, and the routes.
    Lookup,
    /// Deciding, updating the tables and sending.
    Forward,
    /// The burst is done.
    Idle,
}
