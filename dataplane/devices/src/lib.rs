//! Packet rings behind one burst interface: memif, AF_XDP and AF_PACKET.
//!
//! [`open`] turns a URI into one [`Queue`] for each worker. A queue has two halves, so a worker can
//! transmit while it still borrows a received burst.
//!
//! ```no_run
//! # fn sleep_on(_: std::os::fd::BorrowedFd<'_>) {}
//! let mut queue = poolcache_devices::open("memif:///run/ndn.sock?role=server", 1)?.remove(0);
//! loop {
//!     let mut idle = true;
//!     for frame in queue.rx.receive() {
//!         idle = false;
//!         let _counted = queue.tx.send(frame.peer, &[], frame.bytes);
//!     }
//!     queue.rx.release();
//!     queue.tx.flush();
//!     if idle {
//!         if queue.rx.arm() {
//!             sleep_on(queue.rx.fd());
//!         }
//!         queue.rx.disarm();
//!     }
//! }
//! # Ok::<(), poolcache_devices::Error>(())
//! ```

mod drops;
mod error;
mod memif;
mod memory;
mod nic;
mod peer;
mod queue;
mod uri;

pub use drops::{DropReason, Drops};
pub use error::Error;
pub use peer::{Mac, Peer, Station};
pub use queue::{BURST, Burst, Flush, Frame, Link, Queue, Receiver, SendError, Transmitter};

/// The URI schemes that [`open`] serves.
pub const SCHEMES: [&str; 3] = ["memif", "xdp", "ether"];

/// Opens a device and returns exactly `workers` queues. Every queue can send to every peer.
///
/// The device closes when the last half of its last queue is dropped. A memif opens at once, with its
/// link down, and connects and reconnects in the background.
pub fn open(uri: &str, workers: usize) -> Result<Vec<Queue>, Error> {
    let queues = uri::Uri::parse(uri).and_then(|parsed| match parsed.scheme {
        _ if workers == 0 => Err(error::Problem::new("there is no worker", "ask for at least one")),
        "memif" => memif::open(parsed, workers),
        "xdp" => nic::open_xdp(parsed, workers),
        "ether" => nic::open_ether(parsed, workers),
        other => Err(error::Problem::new(
            format!("{other:?} is not a kind of device"),
            "use memif:///PATH, xdp://IFACE or ether://IFACE",
        )),
    });
    queues.map_err(|problem| problem.at(uri))
}
