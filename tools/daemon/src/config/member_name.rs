//! The name of a pool's member, checked wherever it is read: in the file and in members' messages.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A member's name, which is hashed to choose owners. It is short, and safe to print.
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
