//! Why the faces drop a frame, and the counts.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// Why a frame, or a connection, was dropped outside the engine.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum FaceDrop {
            $($(#[$doc])* $variant,)*
        }

        impl FaceDrop {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The reason as a label for metrics.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// Received: a datagram that is not one NDN frame.
    Malformed = "malformed_frame",
    /// Received: bytes that are no frame, or the end in mid-frame. The stream is closed.
    LostFraming = "lost_framing",
    /// Received: the kernel's queue for a socket was full. Offloaded datagrams count as one.
    ReceiveOverflow = "receive_overflow",
    /// Received: a datagram from an unknown peer at a socket that takes no new peers.
    UnknownPeer = "unknown_peer",
    /// Received: a datagram or connection from a new peer when there is no room for its face.
    TooManyFaces = "too_many_faces",
    /// Received: more frames than the peer's rate limit.
    ReceiveRate = "receive_rate_limit",
    /// Received: a datagram for the side channel when that is full.
    SideChannelFull = "side_channel_full",
    /// Received: a frame from management when the worker has too many.
    InjectionFull = "injection_full",
    /// To send: more bytes than the peer's rate limit.
    SendRate = "send_rate_limit",
    /// To send: the face is closed.
    NoFace = "no_face",
    /// To send: the face is waiting for its connection.
    FaceDown = "face_down",
    /// To send: the face's queue is full.
    QueueFull = "queue_full",
    /// To send: the system refused, or the stream closed with the packet still in its queue.
    SendFailed = "send_failed",
    /// To send: management has too many packets from that face.
    ManagementFull = "management_full",
}

/// A count for each reason.
#[derive(Debug, Default)]
pub(crate) struct Drops([AtomicU64; FaceDrop::ALL.len()]);

impl Drops {
    #[cold]
    pub fn add(&self, reason: FaceDrop, count: u64) {
        self.0[reason as usize].fetch_add(count, Relaxed);
    }

    pub fn get(&self, reason: FaceDrop) -> u64 {
        self.0[reason as usize].load(Relaxed)
    }
}
