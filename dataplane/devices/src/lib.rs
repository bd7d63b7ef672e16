//! Packet rings behind one burst interface: memif, AF_XDP and AF_PACKET.
//!
//! [`open`] turns a URI into one [`Queue`] for each worker. A queue has two halves, so a worker can
//! transmit while it still borrows a received burst.
//!
//! This sends one frame between the two ends of a memif. A worker that has nothing to receive calls
//! [`arm`](Receiver::arm), sleeps on [`fd`](Receiver::fd), and then calls [`disarm`](Receiver::disarm).
//!
//! ```
//! use poolcache_devices::{Link, open};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("ndn.sock").display().to_string();
//! let mut server = open(&format!("memif://{path}?role=server"), 1)?.remove(0);
//! let mut client = open(&format!("memif://{path}?role=client"), 1)?.remove(0);
//! # let start = std::time::Instant::now();
//! while server.rx.link() == Link::Down || client.rx.link() == Link::Down {
//! #   assert!(start.elapsed().as_secs() < 60);
//!     std::thread::sleep(std::time::Duration::from_millis(1));
//! }
//!
//! client.tx.send(&client.remote, &[], b"a packet")?;
//! client.tx.flush();
//! assert_eq!(server.rx.receive()[0].bytes, b"a packet");
//! server.rx.release();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod drops;
mod error;
mod memif;
mod memory;
mod nic;
mod peer;
mod queue;
mod uri;

pub use drops::{DropReason, Drops, SendError};
pub use error::Error;
pub use peer::{Mac, Peer, Station};
pub use queue::{BURST, Burst, Flush, Frame, Link, Queue, Receiver, Transmitter};

/// The URI schemes that [`open`] serves.
pub const SCHEMES: [&str; 3] = ["memif", "xdp", "ether"];

/// Opens a device and returns exactly `workers` queues. Every queue can send to every peer.
///
/// The device closes when the last half of its last queue is dropped. A memif opens at once, with its
/// link down, and connects and reconnects in the background.
pub fn open(uri: &str, workers: usize) -> Result<Vec<Queue>, Error> {
    let queues = uri::Uri::parse(uri).and_then(|parsed| match parsed.scheme {
        _ if workers == 0 => {
            Err(error::SetupError::new("there is no worker", "ask for at least one"))
        }
        "memif" => memif::open(parsed, workers),
        "xdp" => nic::open_xdp(parsed, workers),
        "ether" => nic::open_ether(parsed, workers),
        other => Err(error::SetupError::new(
            format!("{other:?} is not a kind of device"),
            "use memif:///PATH, xdp://IFACE or ether://IFACE",
        )),
    });
    queues.map_err(|error| error.at(uri))
}
