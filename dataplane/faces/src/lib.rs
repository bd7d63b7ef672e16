//! Faces: the sockets and packet rings that carry the engine's packets.
//!
//! [`Faces`] is the control plane's handle: it listens, creates, changes and lists faces. Each
//! worker thread turns its [`ReactorBuilder`] into a [`Reactor`], which receives frames and whose
//! [`LinkService`] sends them. One more thread, which this crate owns, accepts connections, closes
//! idle faces and reconnects permanent ones.
//!
//! As in NFD, a face is a link service over a transport. The link service adds link fields and
//! congestion marks, fragments, limits rates and counts. A transport (UDP, stream or ring) only moves
//! frames.
//!
//! ```
//! use std::time::Duration;
//! use poolcache_dataplane::Output;
//! use poolcache_faces::{Config, Faces, Started};
//!
//! let Started { faces, mut reactors, .. } = Faces::start(Config::default())?;
//! let address = faces.listen(&"udp://127.0.0.1:0".parse()?)?;
//! println!("listening on {address}");
//!
//! // On each worker thread, in a loop:
//! let mut reactor = reactors.remove(0).start()?;
//! reactor.poll(Duration::from_millis(1), |frames, output| {
//!     for frame in frames {
//!         output.send(frame.face, &Default::default(), frame.bytes, frame.face);
//!     }
//! })?;
//! reactor.flush();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod channel;
mod config;
mod control;
mod drops;
mod error;
mod face;
mod face_table;
mod link_service;
mod management_queue;
mod reactor;
mod shared;
mod sys;
mod token_bucket;
mod transport;
mod uri;
mod waker;
mod websocket;
mod worker;

pub use channel::udp::Datagram;
pub use config::{Config, Io, Limits, RateLimit};
pub use control::{Faces, SideChannel, Started};
pub use drops::FaceDrop;
pub use error::Error;
pub use face::{Counters, FaceEvent, FaceInfo, FaceOptions};
pub use link_service::LinkService;
pub use management_queue::ManagementPacket;
pub use reactor::{Reactor, ReactorBuilder};
pub use sys::Credentials;
pub use uri::{DeviceKind, DeviceUri, FaceUri, UriError};

/// The former name of [`LinkService`].
#[deprecated(note = "use `LinkService`")]
pub type Outlet = LinkService;

/// The former name of [`ReactorBuilder`].
#[deprecated(note = "use `ReactorBuilder`")]
pub type ReactorSeed = ReactorBuilder;
