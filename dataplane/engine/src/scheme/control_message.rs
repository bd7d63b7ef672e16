//! Control messages on the wire. One is an Interest for `/localhop/poolcache/PAYLOAD` that gets no
//! answer. Mail, which peers relay to a node further away, goes on with `/TO/FROM/HOPS-LEFT`.

use poolcache_wire::{Component, InterestBuilder, Name, Nonce};

const PREFIX: &[u8] = b"\x08\x08localhop\x08\x09poolcache";

/// The receiver and the sender of mail.
#[derive(Clone, Copy)]
pub(crate) struct Address<'a> {
    pub to: &'a str,
    pub from: &'a str,
    /// A hop limit, in case routes loop.
    pub hops_left: u8,
}

impl Address<'_> {
    pub const MAX_HOPS: u8 = 64;
}

#[derive(Clone, Copy)]
pub(crate) struct ControlMessage<'a> {
    pub payload: &'a [u8],
    /// `None` for a message to the neighbour itself.
    pub address: Option<Address<'a>>,
}

impl<'a> ControlMessage<'a> {
    pub fn is_one(name: Name<'_>) -> bool {
        name.as_bytes().starts_with(PREFIX)
    }

    pub fn parse(name: Name<'a>) -> Option<Self> {
        let rest = Name::parse(name.as_bytes().strip_prefix(PREFIX)?).ok()?;
        let mut parts = rest.components().map(Component::value);
        let payload = parts.next()?;
        let address = match [parts.next(), parts.next(), parts.next(), parts.next()] {
            [None, ..] => None,
            [Some(to), Some(from), Some(&[hops_left]), None] => {
                let (to, from) = (str::from_utf8(to).ok()?, str::from_utf8(from).ok()?);
                Some(Address { to, from, hops_left: hops_left.min(Address::MAX_HOPS) })
            }
            _ => return None,
        };
        Some(Self { payload, address })
    }

    pub fn encode(&self, nonce: Nonce) -> Vec<u8> {
        let mut name = Name::parse(PREFIX).unwrap_or_default().to_buf();
        name.push(Component::generic(self.payload));
        if let Some(Address { to, from, hops_left }) = self.address {
            name.push(Component::generic(to)).push(Component::generic(from));
            name.push(Component::generic(&[hops_left]));
        }
        InterestBuilder::new(name.as_name()).nonce(nonce).to_vec()
    }
}
