//! The memory that sockets are read into.

use std::io;
use std::net::SocketAddr;

use memmap2::MmapMut;
use poolcache_wire::MAX_FRAME;

use super::address::{Address, field};

/// Some bytes of the [`Buffers`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

/// Datagrams of one sender that receive offload (GRO) has joined in one buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Datagrams {
    pub span: Span,
    pub from: SocketAddr,
    /// The length of each but the last, which may be shorter. Never 0.
    pub segment: usize,
    /// How many the kernel has dropped at this socket so far, modulo 2^32.
    pub overflow: Option<u32>,
}

/// Receive buffers of equal size. Each has headroom for the beginning of a frame that an earlier read
/// of the same stream left incomplete.
///
/// The kernel writes here only during [`Driver::wait`](super::Driver::wait).
pub(crate) struct Buffers(MmapMut);

impl Buffers {
    pub(super) const COUNT: usize = 64;
    pub(super) const LEN: usize = Self::PAYLOAD + (1 << 16);
    /// A buffer of datagrams is laid out as multishot `recvmsg` does it: a head, the sender's
    /// address, control messages and the payload.
    pub(super) const NAME: usize = 16;
    pub(super) const CONTROL: usize = 48;
    pub(super) const PAYLOAD: usize = 128;
    const HEADROOM: usize = MAX_FRAME.next_multiple_of(64);
    /// An odd number of cache lines, so that the buffers' first bytes fall in different sets.
    const STRIDE: usize = (Self::HEADROOM + Self::LEN) | 64;

    pub fn new() -> io::Result<Self> {
        MmapMut::map_anon(Self::COUNT * Self::STRIDE).map(Self)
    }

    /// The first `len` bytes of a buffer.
    #[inline]
    pub(super) fn span(index: usize, len: usize) -> Span {
        let start = index * Self::STRIDE + Self::HEADROOM;
        Span { start, end: start + len }
    }

    /// Where the kernel may write [`LEN`](Self::LEN) bytes.
    #[inline]
    pub(super) fn pointer(&mut self, index: usize) -> *mut u8 {
        assert!(index < Self::COUNT);
        self.0.as_mut_ptr().wrapping_add(Self::span(index, 0).start)
    }

    #[inline]
    pub fn get(&self, span: Span) -> &[u8] {
        &self.0[span.start..span.end]
    }

    #[inline]
    pub fn get_mut(&mut self, span: Span) -> &mut [u8] {
        &mut self.0[span.start..span.end]
    }

    /// Puts less than a frame before `span`, which begins a buffer, and returns both together.
    pub fn prepend(&mut self, bytes: &[u8], span: Span) -> Span {
        let start = span.start - bytes.len();
        self.0[start..span.start].copy_from_slice(bytes);
        Span { start, ..span }
    }

    /// What `recvmsg` has left in a buffer.
    #[inline]
    pub(super) fn datagrams(
        &self,
        index: usize,
        control_len: usize,
        len: usize,
    ) -> Option<Datagrams> {
        let whole = Self::span(index, Self::PAYLOAD + len.min(Self::LEN - Self::PAYLOAD));
        let head = self.get(Self::span(index, Self::PAYLOAD));
        let mut found = Datagrams {
            span: Span { start: whole.start + Self::PAYLOAD, ..whole },
            from: Address::read(&head[Self::NAME..])?,
            segment: len.max(1),
            overflow: None,
        };
        // Each control message is a length, a level, a type and, for those asked for, four bytes.
        const WORD: usize = size_of::<usize>();
        let mut control = head[Self::CONTROL..].get(..control_len)?;
        while let Some(value) = field(control, WORD + 8).map(u32::from_ne_bytes) {
            let number = |at| field(control, at).map(i32::from_ne_bytes);
            match (number(WORD)?, number(WORD + 4)?) {
                (libc::SOL_UDP, libc::UDP_GRO) if value > 0 => found.segment = value as usize,
                (libc::SOL_SOCKET, libc::SO_RXQ_OVFL) => found.overflow = Some(value),
                _ => {}
            }
            let len = usize::from_ne_bytes(field(control, 0)?).max(WORD).next_multiple_of(WORD);
            control = control.get(len..).unwrap_or_default();
        }
        Some(found)
    }
}
