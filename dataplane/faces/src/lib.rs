//! Sockets and shared-memory links behind the pipeline's burst interface.
//!
//! [`Faces`] is the control plane's handle: it listens, creates, changes and lists faces. Each
//! worker thread turns its [`ReactorSeed`] into a [`Reactor`], which receives frames and whose
//! [`Outlet`] sends them. One more thread, which this crate owns, accepts connections and keeps time.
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

#[path = "waker.rs"]
mod bell;
mod config;
mod control;
mod drops;
mod error;
mod face;
#[path = "management_queue.rs"]
mod mailbox;
#[path = "token_bucket.rs"]
mod rate;
mod reactor;
#[path = "face_table.rs"]
mod registry;
mod shared;
mod sys;
#[path = "channel/udp.rs"]
mod udp;
mod uri;
mod websocket;

pub use config::{Config, Io, Limits, RateLimit};
pub use control::{Datagram, Faces, SideChannel, Started};
pub use drops::FaceDrop;
pub use error::Error;
pub use face::{Counters, Credentials, FaceEvent, FaceInfo, FaceOptions};
pub use mailbox::ManagementPacket;
pub use reactor::{Outlet, Reactor, ReactorSeed};
pub use uri::{DeviceKind, DeviceUri, FaceUri, UriError};
