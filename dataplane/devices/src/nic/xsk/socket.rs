//! What the two halves of an AF_XDP socket own together.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use super::umem::Umem;

pub struct XskSocket {
    pub fd: OwnedFd,
    /// The chunks that a dropped sending half still had. The kernel may send from them until `fd` is closed.
    pub unsent: OnceLock<BorrowedChunks>,
}

/// Addresses in receiving halves' chunks, which go back when this is dropped.
pub struct BorrowedChunks {
    pub umem: Arc<Umem>,
    pub addresses: VecDeque<u64>,
}

impl Drop for BorrowedChunks {
    fn drop(&mut self) {
        self.addresses.iter().for_each(|&address| self.umem.give_back(address));
    }
}
