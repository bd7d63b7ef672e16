//! One AF_XDP socket. Each half has its own chunks of the frame memory.
//!
//! Every ring has as many entries as its half has chunks, so a ring that we write is never full.

mod receive;
mod ring;
mod transmit;
mod umem;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

pub use receive::Rx;
pub use transmit::Tx;
pub use umem::Shape;

use self::transmit::Borrowed;
use self::umem::Share;
use super::sys;

/// What the kernel keeps free before a received frame.
pub const HEADROOM: usize = 256;

struct Socket {
    fd: OwnedFd,
    /// What a dropped sending half still had. The kernel may send from it until `fd` is closed.
    unsent: OnceLock<Borrowed>,
}

/// Gives an unbound socket its memory and rings.
pub fn equip(fd: OwnedFd, worker: usize, shape: Shape) -> io::Result<(Rx, Tx)> {
    // Where little memory may be locked, the socket's own share may still fit.
    let share = register(&fd, Share::of_worker(worker, shape))
        .or_else(|_| register(&fd, Share::alone(shape)))?;
    let socket = Arc::new(Socket { fd, unsent: OnceLock::new() });
    let [receiving, sending] = share.halves();
    let rx = Rx::new(socket.clone(), share.umem.clone(), receiving)?;
    Ok((rx, Tx::new(socket, share.umem, sending)?))
}

fn register(socket: &OwnedFd, share: io::Result<Share>) -> io::Result<Share> {
    /// `struct xdp_umem_reg`.
    #[repr(C)]
    struct Registration {
        address: u64,
        len: u64,
        chunk: u32,
        unused: [u32; 3],
    }
    let share = share?;
    let registration = Registration {
        address: share.umem.memory.address() as u64,
        len: share.umem.len() as u64,
        chunk: share.umem.shape.chunk as u32,
        unused: [0; 3],
    };
    sys::set(socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &registration)?;
    Ok(share)
}
