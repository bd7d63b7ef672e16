//! The control socket of one connection. Only background threads use it.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};

use super::message::{self, Message};

/// How long a peer may take over one step of the handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// Why a connection ended or never began, in words for the log and for the peer.
#[derive(Debug)]
pub struct DisconnectReason(pub String);

impl<E: Into<io::Error>> From<E> for DisconnectReason {
    fn from(error: E) -> Self {
        Self(error.into().to_string())
    }
}

pub fn disconnect_with<T>(reason: impl Into<String>) -> Result<T, DisconnectReason> {
    Err(DisconnectReason(reason.into()))
}

pub fn socket(flags: SocketFlags) -> Result<OwnedFd, Errno> {
    net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags | SocketFlags::CLOEXEC, None)
}

pub struct ControlChannel(pub OwnedFd);

impl ControlChannel {
    pub fn connect(path: &Path) -> Result<Self, Errno> {
        let socket = socket(SocketFlags::NONBLOCK)?;
        net::connect(&socket, &SocketAddrUnix::new(path)?)?;
        Ok(Self(socket))
    }

    /// Never waits: the handshake runs in lock step, so a full socket means a broken peer.
    pub fn send(
        &self,
        message: &Message,
        file: Option<BorrowedFd<'_>>,
    ) -> Result<(), DisconnectReason> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if file.is_some() {
            control.push(SendAncillaryMessage::ScmRights(file.as_slice()));
        }
        let flags = SendFlags::NOSIGNAL | SendFlags::DONTWAIT;
        net::sendmsg(&self.0, &[IoSlice::new(&message.encode())], &mut control, flags)?;
        Ok(())
    }

    /// Waits until there is a message or the peer has gone.
    pub fn readable(&self, timeout: Duration) -> Result<bool, DisconnectReason> {
        let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
        Ok(retry_on_intr(|| poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&timeout)))? > 0)
    }

    /// The next message and the file that came with it. A Disconnect is an error.
    pub fn receive(&self) -> Result<(Message, Option<OwnedFd>), DisconnectReason> {
        if !self.readable(HANDSHAKE_TIMEOUT)? {
            return disconnect_with("the peer stalled in the handshake");
        }
        let mut bytes = [0; message::SIZE];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT | RecvFlags::TRUNC;
        let len =
            net::recvmsg(&self.0, &mut [IoSliceMut::new(&mut bytes)], &mut control, flags)?.bytes;
        let file = control.drain().find_map(|item| match item {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        match (len, Message::decode(&bytes)) {
            (0, _) => disconnect_with("the peer closed the connection"),
            (message::SIZE, Some(Message::Disconnect { reason })) => {
                disconnect_with(format!("the peer disconnected: {reason}"))
            }
            (message::SIZE, Some(message)) => Ok((message, file)),
            (message::SIZE, None) => disconnect_with("a control message is of an unknown type"),
            _ => {
                disconnect_with(format!("a control message has {len} bytes, not {}", message::SIZE))
            }
        }
    }

    /// Tells the peer why, if it is still there to hear it.
    pub fn disconnect(self, why: &DisconnectReason) {
        let _gone = self.send(&Message::Disconnect { reason: why.0.clone() }, None);
    }
}
