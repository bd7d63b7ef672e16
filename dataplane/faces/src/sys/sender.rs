//! Sends many messages with few system calls, and never waits.

use std::io;
use std::ops::Range;
use std::os::fd::RawFd;

use io_uring::types::Fd;
use io_uring::{IoUring, opcode};

use super::Address;
use crate::Io;

const FLAGS: libc::c_int = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
const RING_ENTRIES: usize = 256;

/// One datagram, several that the kernel cuts apart, or bytes for a stream.
pub(crate) struct Message<P> {
    pub fd: RawFd,
    /// None for a connected socket.
    pub to: Option<Address>,
    /// The length to cut at.
    pub segment: Option<u16>,
    pub parts: P,
}

/// The control message `UDP_SEGMENT`.
#[repr(C)]
struct Segmentation {
    len: usize,
    level: libc::c_int,
    kind: libc::c_int,
    size: u16,
}

/// The address, control message and `iovec`s that one `mmsghdr` points to.
struct MessageParts {
    fd: RawFd,
    to: Option<Address>,
    segmentation: Option<Segmentation>,
    parts: Range<usize>,
}

pub(crate) struct Sender {
    /// A ring of its own, so that sending need not handle the completions of reads.
    ring: Option<IoUring>,
    messages: Vec<MessageParts>,
    parts: Vec<libc::iovec>,
    headers: Vec<libc::mmsghdr>,
    results: Vec<i32>,
}

impl Sender {
    pub fn new(io: Io) -> io::Result<Self> {
        let ring = || {
            IoUring::builder()
                .setup_single_issuer()
                .setup_defer_taskrun()
                .setup_submit_all()
                .build(RING_ENTRIES as u32)
        };
        Ok(Self {
            ring: (io == Io::Uring).then(ring).transpose()?,
            messages: Vec::new(),
            parts: Vec::new(),
            headers: Vec::new(),
            results: Vec::new(),
        })
    }

    /// Returns for each message the bytes that were sent, or its error number negated.
    pub fn send<'a, P: Iterator<Item = &'a [u8]>>(
        &mut self,
        messages: impl Iterator<Item = Message<P>>,
    ) -> &[i32] {
        self.messages.clear();
        self.parts.clear();
        for Message { fd, to, segment, parts } in messages {
            let first = self.parts.len();
            self.parts.extend(parts.map(|part| libc::iovec {
                iov_base: part.as_ptr().cast_mut().cast(),
                iov_len: part.len(),
            }));
            let segmentation = segment.map(|size| Segmentation {
                len: std::mem::offset_of!(Segmentation, size) + size_of::<u16>(),
                level: libc::SOL_UDP,
                kind: libc::UDP_SEGMENT,
                size,
            });
            self.messages.push(MessageParts {
                fd,
                to,
                segmentation,
                parts: first..self.parts.len(),
            });
        }
        self.headers.clear();
        self.headers.extend(self.messages.iter().map(|message| header(message, &self.parts)));
        self.results.clear();
        self.results.resize(self.headers.len(), -libc::EIO);

        let has_several_sockets = self.messages.windows(2).any(|pair| pair[0].fd != pair[1].fd);
        if !has_several_sockets || self.ring.is_none() {
            self.send_by_socket();
        } else if self.send_by_ring().is_none() {
            // Its requests point to memory that is about to change, so it must never run again.
            self.ring = None;
        }
        &self.results
    }

    fn send_by_socket(&mut self) {
        let mut next = 0;
        while let Some(&MessageParts { fd, .. }) = self.messages.get(next) {
            let run = self.messages[next..].iter().take_while(|other| other.fd == fd).count();
            let headers = &mut self.headers[next..next + run];
            // SAFETY: the headers point to envelopes and parts, which `send` keeps as they are, and
            // those to bytes that it has borrowed.
            let sent = unsafe { libc::sendmmsg(fd, headers.as_mut_ptr(), run as u32, FLAGS as _) };
            if sent <= 0 {
                self.results[next] =
                    -io::Error::last_os_error().raw_os_error().unwrap_or(libc::EIO);
                next += 1;
            }
            for header in &headers[..sent.max(0) as usize] {
                self.results[next] = header.msg_len as i32;
                next += 1;
            }
        }
    }

    /// One system call for any number of sockets.
    fn send_by_ring(&mut self) -> Option<()> {
        let ring = self.ring.as_mut()?;
        for first in (0..self.headers.len()).step_by(RING_ENTRIES) {
            let batch = first..self.headers.len().min(first + RING_ENTRIES);
            let mut queue = ring.submission();
            for index in batch.clone() {
                let request =
                    opcode::SendMsg::new(Fd(self.messages[index].fd), &self.headers[index].msg_hdr);
                // SAFETY: as in `send_by_socket`; and a request that may not wait is done once it
                // is submitted.
                unsafe { queue.push(&request.flags(FLAGS as u32).build().user_data(index as u64)) }
                    .ok()?;
            }
            drop(queue);
            let mut left = batch.len();
            while left > 0 {
                if ring
                    .submit_and_wait(left)
                    .is_err_and(|error| error.kind() != io::ErrorKind::Interrupted)
                {
                    return None;
                }
                for entry in ring.completion() {
                    self.results[entry.user_data() as usize] = entry.result();
                    left -= 1;
                }
            }
        }
        Some(())
    }
}

#[inline]
fn header(message: &MessageParts, parts: &[libc::iovec]) -> libc::mmsghdr {
    // SAFETY: the structure is integers and pointers, for which zero is a value.
    let mut whole: libc::mmsghdr = unsafe { std::mem::zeroed() };
    let (header, parts) = (&mut whole.msg_hdr, &parts[message.parts.clone()]);
    (header.msg_iov, header.msg_iovlen) = (parts.as_ptr().cast_mut(), parts.len() as _);
    if let Some(to) = &message.to {
        (header.msg_name, header.msg_namelen) =
            (std::ptr::from_ref(to).cast_mut().cast(), Address::LEN as _);
    }
    if let Some(segmentation) = &message.segmentation {
        header.msg_control = std::ptr::from_ref(segmentation).cast_mut().cast();
        header.msg_controllen = size_of::<Segmentation>() as _;
    }
    whole
}
