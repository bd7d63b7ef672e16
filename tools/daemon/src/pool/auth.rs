//! Authenticates the datagrams between members, and refuses those that were seen before.
//!
//! A datagram is `MAGIC`, a version byte, the sender's and the receiver's [`SessionId`], the
//! sender's message counter, the message, and the first half of an HMAC-SHA-256 of all that. No
//! clock is involved, so members need not agree on the time.

use std::collections::HashMap;

use hmac::{Hmac, Mac};
use poolcache_tables::ReplayWindow;
use sha2::Sha256;

use super::identity::SessionId;

/// No NDN packet starts with these bytes.
pub const MAGIC: [u8; 4] = *b"POOL";
/// Rises when the messages or the choice of an owner change so that members could not cooperate.
const VERSION: u8 = 1;
const TAG_LEN: usize = 16;
/// How many processes' counters are remembered; past it, the one heard from longest ago goes.
const MAX_SENDERS: usize = 16_384;

/// Why a datagram was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
pub enum Refusal {
    #[error("it is not a message of a pool")]
    Malformed,
    #[error(
        "it speaks another version of the pool's protocol than {VERSION}; upgrade the older node"
    )]
    Version,
    #[error("it was not signed with this pool's secret")]
    Secret,
    #[error("it repeats an earlier message")]
    Replay,
}

impl Refusal {
    pub const ALL: [Self; 4] = [Self::Malformed, Self::Version, Self::Secret, Self::Replay];

    pub fn label(self) -> &'static str {
        ["malformed", "version", "secret", "replay"][self as usize]
    }
}

/// The counters of one sender, and when it was last heard.
#[derive(Default)]
struct SenderState {
    counters: ReplayWindow,
    heard: u64,
}

/// An authentic datagram that was not seen before.
pub struct Opened<'a> {
    pub from: SessionId,
    /// Whether it was made for this very process. If not, it may be of any age.
    pub for_us: bool,
    pub message: &'a [u8],
}

/// Signs this process's datagrams, and verifies those of the others.
pub struct Authenticator {
    /// The first key signs and any verifies, so that a secret can be changed one member at a time.
    keys: Vec<Hmac<Sha256>>,
    session: SessionId,
    sent: u64,
    opened: u64,
    senders: HashMap<SessionId, SenderState>,
}

impl Authenticator {
    pub fn new(secrets: &[Vec<u8>], session: SessionId) -> Self {
        let mut this =
            Self { keys: Vec::new(), session, sent: 0, opened: 0, senders: HashMap::new() };
        this.set_secrets(secrets);
        this
    }

    pub fn set_secrets(&mut self, secrets: &[Vec<u8>]) {
        let key = |secret: &Vec<u8>| Hmac::new_from_slice(secret).expect("HMAC takes any key");
        self.keys = secrets.iter().map(key).collect();
    }

    pub fn seal(&mut self, to: SessionId, message: &[u8]) -> Vec<u8> {
        self.sent += 1;
        let mut datagram =
            [&MAGIC[..], &[VERSION], &self.session.0, &to.0, &self.sent.to_be_bytes(), message]
                .concat();
        let tag = self.keys[0].clone().chain_update(&datagram).finalize().into_bytes();
        datagram.extend_from_slice(&tag[..TAG_LEN]);
        datagram
    }

    pub fn open<'a>(&mut self, datagram: &'a [u8]) -> Result<Opened<'a>, Refusal> {
        let (signed, tag) = datagram.split_last_chunk::<TAG_LEN>().ok_or(Refusal::Malformed)?;
        let rest = match signed.strip_prefix(&MAGIC) {
            Some([VERSION, rest @ ..]) => rest,
            Some([_, ..]) => return Err(Refusal::Version),
            _ => return Err(Refusal::Malformed),
        };
        let (head, message) = rest.split_at_checked(24).ok_or(Refusal::Malformed)?;
        let &[from, to, counter] = head.as_chunks().0 else { return Err(Refusal::Malformed) };
        let verifies = |key: &Hmac<Sha256>| {
            key.clone().chain_update(signed).verify_truncated_left(tag).is_ok()
        };
        if !self.keys.iter().any(verifies) {
            return Err(Refusal::Secret);
        }
        let from = SessionId(from);
        if self.senders.len() >= MAX_SENDERS && !self.senders.contains_key(&from) {
            let oldest = self.senders.values().map(|sender| sender.heard).min();
            self.senders.retain(|_, sender| Some(sender.heard) != oldest);
        }
        let sender = self.senders.entry(from).or_default();
        if !sender.counters.admit(u64::from_be_bytes(counter)) {
            return Err(Refusal::Replay);
        }
        self.opened += 1;
        sender.heard = self.opened;
        Ok(Opened { from, for_us: SessionId(to) == self.session, message })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn authenticator(secrets: &[&str], session: u8) -> Authenticator {
        let secrets: Vec<_> = secrets.iter().map(|secret| secret.as_bytes().to_vec()).collect();
        Authenticator::new(&secrets, SessionId([session; 8]))
    }

    #[test]
    fn a_datagram_is_accepted_once_in_any_order_and_is_not_for_a_later_process() {
        let (mut a, mut b) = (authenticator(&["s"], 1), authenticator(&["s"], 2));
        let sent: Vec<_> = (0..200).map(|_| a.seal(b.session, b"hello")).collect();
        for index in [150, 199, 100, 198] {
            assert!(b.open(&sent[index]).is_ok_and(|o| o.for_us && o.message == b"hello"));
            assert_eq!(b.open(&sent[index]).err(), Some(Refusal::Replay));
        }
        assert_eq!(b.open(&sent[3]).err(), Some(Refusal::Replay), "too old to tell");
        assert!(authenticator(&["s"], 3).open(&sent[0]).is_ok_and(|opened| !opened.for_us));
    }

    #[test]
    fn any_changed_or_cut_datagram_is_refused_and_leaves_no_trace() {
        let (mut a, mut b) = (authenticator(&["s"], 1), authenticator(&["s"], 2));
        let datagram = a.seal(b.session, b"hello");
        for at in 0..datagram.len() {
            let mut changed = datagram.clone();
            changed[at] ^= 1;
            let why = [Refusal::Malformed, Refusal::Version, Refusal::Secret][at.clamp(3, 5) - 3];
            assert_eq!(b.open(&changed).err(), Some(why));
            assert!(b.open(&datagram[..at]).is_err());
        }
        assert!(b.senders.is_empty());
    }

    #[test]
    fn only_listed_secrets_are_accepted() {
        let datagram = authenticator(&["new", "old"], 1).seal(SessionId::ANY, b"");
        assert!(authenticator(&["old", "new"], 2).open(&datagram).is_ok());
        assert_eq!(authenticator(&["old"], 2).open(&datagram).err(), Some(Refusal::Secret));
    }
}
