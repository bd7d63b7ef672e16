//! The NDN forwarding engine, its caching schemes and the pinned pipeline that runs it.
//!
//! An [`Engine`] takes frames and the time, and gives back packets. It has no socket and no clock,
//! so a file, a network and a simulation all drive the same code. [`Worker`]s are engines that
//! share the names of one node between threads.
//!
//! ```
//! use poolcache_dataplane::{Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output};
//! use poolcache_wire::{DataBuilder, InterestBuilder, LinkHeader, Name, NameBuf, Nonce};
//!
//! struct Faces(Vec<FaceId>);
//! impl Output for Faces {
//!     fn send(&mut self, face: FaceId, _: &LinkHeader<'_>, _packet: &[u8], _from: FaceId) {
//!         self.0.push(face);
//!     }
//! }
//!
//! let (consumer, producer) = (FaceId::remote(256), FaceId::remote(257));
//! let mut fib = FibWriter::new();
//! fib.set_route(Name::ROOT, &[NextHop { face: producer, cost: 0 }]);
//! let mut engine = Engine::new(&EngineConfig::default(), fib.fib());
//!
//! let name: NameBuf = "/example".parse()?;
//! let interest = |nonce| InterestBuilder::new(name.as_name()).nonce(Nonce(nonce)).to_vec();
//! let data = DataBuilder::new(name.as_name()).to_vec();
//! let mut sent = Faces(Vec::new());
//! for (face, packet) in [(consumer, interest(1)), (producer, data), (consumer, interest(2))] {
//!     engine.receive(&[Frame::new(face, Instant::ZERO, &packet)], &mut sent);
//! }
//! assert_eq!(sent.0, [producer, consumer, consumer]);
//! assert_eq!(engine.counters().hits, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use poolcache_engine::{
    BURST, Counters, Cpus, DropReason, Drops, Engine, EngineConfig, Event, Frame, MAX_WORKERS,
    Output, Recall, Stage, Usage, Worker,
};
#[doc(inline)]
pub use poolcache_tables::policy;
pub use poolcache_tables::{
    Cached, Capacity, FaceId, Fib, FibEntry, FibWriter, Instant, LinkType, NextHop, PitLimits,
    Policy, Stamp, Strategy, UnknownName,
};

pub mod iot;
pub mod pool;
pub mod scheme;
