//! A memif peer written out byte by byte, so that tests can make it misbehave.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::net::{self, *};

use crate::support::{Socket, TIMEOUT};

pub const SIZE: u32 = 1 << 20;
pub const SLOTS: u16 = 64;
/// Where the rings are.
pub const TO_SERVER: u64 = 0;
pub const TO_CLIENT: u64 = 4096;
pub const BUFFERS: u32 = 8192;

pub fn message(kind: u16, fields: &[&[u8]]) -> Vec<u8> {
    let mut bytes = [&kind.to_ne_bytes()[..], &fields.concat()].concat();
    bytes.resize(128, 0);
    bytes
}

pub struct Control(OwnedFd);

impl Control {
    fn unbound() -> OwnedFd {
        socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None).unwrap()
    }

    fn with_timeout(socket: OwnedFd) -> Self {
        sockopt::set_socket_timeout(&socket, sockopt::Timeout::Recv, Some(TIMEOUT)).unwrap();
        Self(socket)
    }

    pub fn connect(socket: &Socket) -> Self {
        let control = Self::with_timeout(Self::unbound());
        connect(&control.0, &SocketAddrUnix::new(socket.path()).unwrap()).unwrap();
        control
    }

    pub fn listen(socket: &Socket) -> Self {
        let control = Self::with_timeout(Self::unbound());
        bind(&control.0, &SocketAddrUnix::new(socket.path()).unwrap()).unwrap();
        listen(&control.0, 64).unwrap();
        control
    }

    pub fn accept(&self) -> Self {
        Self::with_timeout(accept_with(&self.0, SocketFlags::CLOEXEC).unwrap())
    }

    pub fn send(&self, bytes: &[u8], file: Option<BorrowedFd<'_>>) {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(file.as_slice()));
        let _peer_may_be_gone =
            sendmsg(&self.0, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL);
    }

    /// The next message and its file, or the reason for a disconnection.
    pub fn receive(&self) -> Result<(u16, Option<OwnedFd>), String> {
        let mut bytes = [0; 128];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let received = net::recvmsg(
            &self.0,
            &mut [IoSliceMut::new(&mut bytes)],
            &mut control,
            RecvFlags::CMSG_CLOEXEC,
        );
        assert_ne!(received.as_ref().err(), Some(&rustix::io::Errno::AGAIN), "the device hangs");
        let file = control.drain().find_map(|item| match item {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        match u16::from_ne_bytes([bytes[0], bytes[1]]) {
            0 | 8 => Err(String::from_utf8_lossy(&bytes[6..]).trim_end_matches('\0').to_owned()),
            kind => Ok((kind, file)),
        }
    }
}

/// Rings in a shared file.
pub struct Memory(pub File);

impl Memory {
    pub fn new(flags: MemfdFlags) -> Self {
        let memory = Self(memfd_create("mock", flags | MemfdFlags::CLOEXEC).unwrap().into());
        memory.0.set_len(SIZE.into()).unwrap();
        [TO_SERVER, TO_CLIENT]
            .into_iter()
            .for_each(|ring| memory.write(ring, &0x03E3_1F20u32.to_ne_bytes()));
        memory
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) {
        self.0.write_all_at(bytes, offset).unwrap();
    }

    pub fn describe(
        &self,
        ring: u64,
        slot: u16,
        (flags, region, len, offset): (u16, u16, u32, u32),
    ) {
        let fields: [&[u8]; 4] = [
            &flags.to_ne_bytes(),
            &region.to_ne_bytes(),
            &len.to_ne_bytes(),
            &offset.to_ne_bytes(),
        ];
        self.write(ring + 128 + 16 * u64::from(slot), &fields.concat());
    }

    pub fn set_head(&self, ring: u64, head: u16) {
        self.write(ring + 6, &head.to_ne_bytes());
    }
}

/// A client whose parts may be changed before it connects.
pub struct Client {
    pub memory: Memory,
    pub interrupt: OwnedFd,
    /// Init, the region, two rings and Connect.
    pub script: [Vec<u8>; 5],
}

impl Client {
    pub fn new() -> Self {
        let ring = |flags: u16, at: u64| {
            message(
                5,
                &[
                    &flags.to_ne_bytes(),
                    &[0; 4],
                    &(at as u32).to_ne_bytes(),
                    &[SLOTS.ilog2() as u8],
                ],
            )
        };
        Self {
            memory: Memory::new(MemfdFlags::ALLOW_SEALING),
            interrupt: eventfd(0, EventfdFlags::CLOEXEC).unwrap(),
            script: [
                message(3, &[&0x200u16.to_ne_bytes()]),
                message(4, &[&[0; 2], &u64::from(SIZE).to_ne_bytes()]),
                ring(1, TO_SERVER),
                ring(0, TO_CLIENT),
                message(6, &[]),
            ],
        }
    }

    pub fn connect(&self, socket: &Socket) -> Result<Control, String> {
        let interrupt = Some(self.interrupt.as_fd());
        let control = Control::connect(socket);
        control.receive()?;
        for (bytes, file) in
            self.script.iter().zip([None, Some(self.memory.0.as_fd()), interrupt, interrupt, None])
        {
            control.send(bytes, file);
            control.receive()?;
        }
        Ok(control)
    }
}
