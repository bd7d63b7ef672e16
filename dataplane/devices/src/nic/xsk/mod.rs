//! One AF_XDP socket. Each half has its own chunks of the frame memory.
//!
//! Every ring has as many entries as its half has chunks, so a ring that we write is never full.

mod receive;
mod ring;
mod socket;
mod transmit;
mod umem;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

pub use receive::XskRx;
pub use transmit::XskTx;
pub use umem::UmemLayout;

use self::socket::XskSocket;
use self::umem::UmemShare;
use super::sys;

/// What the kernel keeps free before a received frame.
pub const HEADROOM: usize = 256;

/// Gives an unbound socket its memory and rings.
pub fn set_up(fd: OwnedFd, worker: usize, layout: UmemLayout) -> io::Result<(XskRx, XskTx)> {
    // Where little memory may be locked, the socket's own share may still fit.
    let share = register(&fd, UmemShare::of_worker(worker, layout))
        .or_else(|_| register(&fd, UmemShare::alone(layout)))?;
    let socket = Arc::new(XskSocket { fd, unsent: OnceLock::new() });
    let [receiving, sending] = share.halves();
    let rx = XskRx::new(socket.clone(), share.umem.clone(), receiving)?;
    Ok((rx, XskTx::new(socket, share.umem, sending)?))
}

fn register(socket: &OwnedFd, share: io::Result<UmemShare>) -> io::Result<UmemShare> {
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
        chunk: share.umem.layout.chunk as u32,
        unused: [0; 3],
    };
    sys::set(socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &registration)?;
    Ok(share)
}
