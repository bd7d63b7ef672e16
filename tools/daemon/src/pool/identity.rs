//! Who a member is, as the other members know it.

use std::fmt::{self, Display, Formatter};
use std::net::SocketAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A member's name: what ownership is hashed by. It is short, and safe to print.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct MemberName(Arc<str>);

impl MemberName {
    /// The name as it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for MemberName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let plain = |c: char| c.is_alphanumeric() || c.is_ascii_graphic();
        match (1..=64).contains(&name.len()) && name.chars().all(plain) {
            true => Ok(Self(name.into())),
            false => Err("a member's name is 1 to 64 bytes of letters, digits and punctuation"),
        }
    }
}

impl From<MemberName> for String {
    fn from(name: MemberName) -> Self {
        name.as_str().into()
    }
}

impl Display for MemberName {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A random number that a process draws once. Messages are addressed to it, so none that was sent
/// to an earlier process can be replayed to this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Boot(pub [u8; 8]);

impl Boot {
    /// Whichever process has the address now.
    pub const ANY: Self = Self([0; 8]);

    pub fn number(self) -> u64 {
        u64::from_le_bytes(self.0)
    }
}

/// One life of a member. SWIM never takes back a verdict of death, so a member that hears its own
/// comes back under a higher generation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub address: SocketAddr,
    pub boot: Boot,
    /// Starts at the Unix time in milliseconds, so that a restart outranks the life before it.
    pub generation: u64,
    pub name: MemberName,
    pub weight: u32,
}

impl foca::Identity for Identity {
    type Addr = SocketAddr;

    fn renew(&self) -> Option<Self> {
        Some(Self { generation: self.generation.checked_add(1)?, ..self.clone() })
    }

    fn addr(&self) -> SocketAddr {
        self.address
    }

    fn win_addr_conflict(&self, other: &Self) -> bool {
        (self.generation, self.boot.0) > (other.generation, other.boot.0)
    }
}
