//! The messages between one worker and another member, in both directions.
//!
//! A sender's messages form a stream, which is cut into bundles at the path's MTU. So all bundles
//! of a burst but the last have one length, which segmentation offload needs, and Data of any size
//! crosses without fragments. A bundle's plaintext is a piece of the stream and then a trailer: how
//! many of its bytes continue an earlier message, and the sender's checksum of erasures. A message
//! that spans bundles is lost unless they all arrive, in order.

use poolcache_node::pool::Member;
use poolcache_tables::ReplayWindow;
use poolcache_wire::MAX_PACKET;

use super::bundle::{self, Bundle, BundleKey};
use super::message::{Message, message_len};
use crate::DropReason;

const TRAILER: usize = 10;
/// However small the MTU, a bundle carries this much. The face then cuts it into fragments.
const MIN_PAYLOAD: usize = 64;

/// What one worker of the other member has sent.
#[derive(Default)]
struct Inbound {
    window: ReplayWindow,
    /// The start of a message, and the number of the bundle that continues it.
    partial: Vec<u8>,
    next_number: u64,
}

/// The keys and the bundle format of a channel. They are rebuilt when the secrets or a member
/// change.
pub(super) struct ChannelConfig {
    seal_with: BundleKey,
    open_with: Vec<BundleKey>,
    encoded_name: Vec<u8>,
    worker: u8,
    /// How much of the stream a bundle carries.
    max_payload: usize,
}

impl ChannelConfig {
    pub fn new(secrets: &[Vec<u8>], (me, worker): (&Member, u8), other: &Member) -> Self {
        let secrets = if secrets.is_empty() { &[Vec::new()] } else { secrets };
        let encoded_name = bundle::encoded_name(me, worker, other);
        let overhead = bundle::overhead(&encoded_name) + TRAILER;
        Self {
            seal_with: BundleKey::new(&secrets[0], me, other),
            open_with: secrets.iter().map(|secret| BundleKey::new(secret, other, me)).collect(),
            max_payload: other.mtu().min(MAX_PACKET).saturating_sub(overhead).max(MIN_PAYLOAD),
            encoded_name,
            worker,
        }
    }
}

/// An authentic bundle that was not seen before.
pub(crate) struct OpenedBundle {
    /// The sender's checksum of erasures.
    pub erasures: u64,
    /// How many bytes of the buffer are whole messages.
    pub whole: usize,
    /// Why a message beside them was lost, if one was.
    pub dropped: Option<DropReason>,
}

pub(super) struct Channel {
    /// The part of the stream that has not been sent.
    unsent: Vec<u8>,
    /// How many of its first bytes continue a message.
    continued: usize,
    next_number: u64,
    /// By the other member's worker.
    inbound: Vec<Inbound>,
}

impl Channel {
    /// `first_number` is above that of every bundle that this worker has sealed.
    pub fn new(first_number: u64) -> Self {
        Self { unsent: Vec::new(), continued: 0, next_number: first_number, inbound: Vec::new() }
    }

    /// Forgets the bundles received so far. The other member has restarted, and numbers its bundles
    /// anew.
    pub fn forget_inbound(&mut self) {
        self.inbound.clear();
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.unsent.is_empty()
    }

    /// Appends a message, and says whether a bundle is full. [`seal`](Self::seal) must then
    /// come before the next message.
    #[inline(always)]
    pub fn push(&mut self, config: &ChannelConfig, message: &Message<'_>) -> bool {
        let ((head, body), len) = (message.encode(), self.unsent.len());
        self.unsent.extend_from_slice(&head.padded);
        self.unsent.truncate(len + head.len);
        self.push_bytes(config, body)
    }

    #[inline(always)]
    pub fn push_bytes(&mut self, config: &ChannelConfig, bytes: &[u8]) -> bool {
        self.unsent.extend_from_slice(bytes);
        self.unsent.len() >= config.max_payload
    }

    /// Gives `send` the bundles that are full, and with `all` also the last one.
    pub fn seal(
        &mut self,
        (config, erasures): (&ChannelConfig, u64),
        all: bool,
        buffer: &mut Vec<u8>,
        mut send: impl FnMut(&[u8]),
    ) {
        let mut sent = 0;
        for piece in self
            .unsent
            .chunks(config.max_payload)
            .filter(|piece| all || piece.len() == config.max_payload)
        {
            let mut trailer = [0; TRAILER];
            trailer[..2].copy_from_slice(&(self.continued.min(piece.len()) as u16).to_le_bytes());
            trailer[2..].copy_from_slice(&erasures.to_le_bytes());
            let nonce = (&config.seal_with, config.worker, self.next_number);
            bundle::seal(nonce, &config.encoded_name, [piece, &trailer], buffer);
            send(buffer);
            sent += piece.len();
            // Only the last message can reach past the end of a bundle.
            (self.continued, self.next_number) = (self.unsent.len() - sent, self.next_number + 1);
        }
        self.unsent.drain(..sent);
    }

    /// Leaves the messages that a bundle completes in `buffer`. A refused bundle changes nothing.
    pub fn open(
        &mut self,
        config: &ChannelConfig,
        bundle: &Bundle<'_>,
        buffer: &mut Vec<u8>,
    ) -> Result<OpenedBundle, DropReason> {
        buffer.clear();
        if !config.open_with.iter().any(|key| bundle.open(key, buffer)) {
            return Err(DropReason::ForgedBundle);
        }
        let worker = usize::from(bundle.worker);
        self.inbound.resize_with(self.inbound.len().max(worker + 1), Inbound::default);
        let Inbound { window, partial, next_number } = &mut self.inbound[worker];
        if !window.admit(bundle.number) {
            return Err(DropReason::ReplayedBundle);
        }
        let (piece, &[low, high, erasures @ ..]) =
            buffer.split_last_chunk::<TRAILER>().ok_or(DropReason::Malformed)?;
        let (len, continued) = (piece.len(), usize::from(u16::from_le_bytes([low, high])));
        buffer.truncate(len);
        let mut dropped = None;
        if continued > 0 && !partial.is_empty() && bundle.number == *next_number {
            partial.extend_from_slice(buffer);
            std::mem::swap(partial, buffer);
        } else if continued > 0 || !partial.is_empty() {
            dropped = Some(DropReason::Incomplete);
            buffer.drain(..continued.min(len));
        }
        partial.clear();
        *next_number = bundle.number.wrapping_add(1);
        let mut whole = 0;
        loop {
            match message_len(&buffer[whole..]) {
                Ok(Some(len)) if whole + len <= buffer.len() => whole += len,
                Ok(_) if whole == 0 => break std::mem::swap(partial, buffer),
                Ok(_) => break partial.extend_from_slice(&buffer[whole..]),
                Err(_) => break dropped = Some(DropReason::TooLarge),
            }
        }
        Ok(OpenedBundle { erasures: u64::from_le_bytes(erasures), whole, dropped })
    }
}
