//! A UDP relay with no tables: the most that a forwarder on these sockets could carry. It passes
//! datagrams between one consumer and one producer without reading them, and passes GRO batches on
//! as GSO batches.
#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use socket2::SockRef;

const BATCH: usize = 64;
const GSO_BYTES: usize = 1 << 16;
/// As much as poolcache asks for.
const SOCKET_BYTES: usize = 4 << 20;

/// The control message `UDP_GRO`, which carries an int, or `UDP_SEGMENT`, which carries 16 bits.
#[repr(C)]
struct ControlMessage {
    header: libc::cmsghdr,
    value: [u8; 4],
}

struct Messages {
    bytes: Vec<u8>,
    parts: [libc::iovec; BATCH],
    controls: [ControlMessage; BATCH],
    headers: [libc::mmsghdr; BATCH],
}

/// Polls until the process is ended. The first to send to `listen` is the consumer.
pub fn run(listen: SocketAddr, producer: SocketAddr) -> io::Result<()> {
    let (downstream, upstream) = (open(listen)?, open((listen.ip(), 0).into())?);
    println!("ready");
    upstream.connect(producer)?;
    downstream.connect(downstream.peek_from(&mut [0])?.1)?;
    // SAFETY: these are C structures, for which all zeros are valid.
    let (parts, controls, headers) = unsafe { zeroed() };
    let mut messages = Messages { bytes: vec![0; BATCH * GSO_BYTES], parts, controls, headers };
    (0..BATCH).for_each(|slot| messages.prepare_receive(slot));
    loop {
        messages.pass(&downstream, &upstream)?;
        messages.pass(&upstream, &downstream)?;
    }
}

fn open(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind(address)?;
    SockRef::from(&socket).set_recv_buffer_size(SOCKET_BYTES)?;
    SockRef::from(&socket).set_send_buffer_size(SOCKET_BYTES)?;
    let (fd, on) = (socket.as_raw_fd(), 1i32);
    // SAFETY: the option is an int, and `on` outlives the call.
    match unsafe { libc::setsockopt(fd, libc::SOL_UDP, libc::UDP_GRO, (&raw const on).cast(), 4) } {
        0 => Ok(socket),
        _ => Err(io::Error::last_os_error()),
    }
}

impl Messages {
    /// Makes a slot ready to receive. The struct must not move afterwards.
    fn prepare_receive(&mut self, slot: usize) {
        let iov_base = self.bytes.as_mut_ptr().wrapping_add(slot * GSO_BYTES).cast();
        self.parts[slot] = libc::iovec { iov_base, iov_len: GSO_BYTES };
        let header = &mut self.headers[slot].msg_hdr;
        (header.msg_iov, header.msg_iovlen) = (&raw mut self.parts[slot], 1);
        header.msg_control = (&raw mut self.controls[slot]).cast();
        header.msg_controllen = size_of::<ControlMessage>() as _;
    }

    /// Turns a received message into one to send, with its GRO segment size as the GSO size.
    fn prepare_send(&mut self, slot: usize) {
        self.parts[slot].iov_len = self.headers[slot].msg_len as usize;
        if self.headers[slot].msg_hdr.msg_controllen > 0 {
            let ControlMessage { header, value } = &mut self.controls[slot];
            let segment = i32::from_ne_bytes(*value) as u16;
            value[..2].copy_from_slice(&segment.to_ne_bytes());
            header.cmsg_type = libc::UDP_SEGMENT;
            header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        }
    }

    fn pass(&mut self, from: &UdpSocket, to: &UdpSocket) -> io::Result<()> {
        let (flags, no_timeout) = (libc::MSG_DONTWAIT as _, std::ptr::null_mut());
        // SAFETY: `prepare_receive` has pointed every header at buffers of this struct, with their lengths.
        let got = unsafe {
            libc::recvmmsg(
                from.as_raw_fd(),
                self.headers.as_mut_ptr(),
                BATCH as _,
                flags,
                no_timeout,
            )
        };
        let Ok(got) = usize::try_from(got) else {
            let error = io::Error::last_os_error();
            return if error.kind() == io::ErrorKind::WouldBlock { Ok(()) } else { Err(error) };
        };
        (0..got).for_each(|slot| self.prepare_send(slot));
        // SAFETY: as above, and no length has grown. What the kernel refuses, the load counts as lost.
        unsafe { libc::sendmmsg(to.as_raw_fd(), self.headers.as_mut_ptr(), got as _, flags) };
        (0..got).for_each(|slot| self.prepare_receive(slot));
        Ok(())
    }
}
