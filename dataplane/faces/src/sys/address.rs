//! Socket addresses as the kernel lays them out.

use std::net::{SocketAddr, SocketAddrV6};

/// A `sockaddr_in` or `sockaddr_in6`.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(4))]
pub(crate) struct Address([u8; Self::LEN]);

impl Address {
    /// The length of the longer kind. The kernel accepts it for both.
    pub const LEN: usize = size_of::<libc::sockaddr_in6>();

    pub fn new(address: SocketAddr) -> Self {
        let mut bytes = [0; Self::LEN];
        let family = if address.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
        bytes[..2].copy_from_slice(&(family as u16).to_ne_bytes());
        bytes[2..4].copy_from_slice(&address.port().to_be_bytes());
        match address {
            SocketAddr::V4(address) => bytes[4..8].copy_from_slice(&address.ip().octets()),
            SocketAddr::V6(address) => {
                bytes[8..24].copy_from_slice(&address.ip().octets());
                bytes[24..].copy_from_slice(&address.scope_id().to_ne_bytes());
            }
        }
        Self(bytes)
    }

    #[inline]
    pub(super) fn read(bytes: &[u8]) -> Option<SocketAddr> {
        let port = u16::from_be_bytes(field(bytes, 2)?);
        match u16::from_ne_bytes(field(bytes, 0)?).into() {
            libc::AF_INET => Some((field::<4>(bytes, 4)?, port).into()),
            libc::AF_INET6 => {
                let (ip, scope) = (field::<16>(bytes, 8)?, u32::from_ne_bytes(field(bytes, 24)?));
                Some(SocketAddrV6::new(ip.into(), port, 0, scope).into())
            }
            _ => None,
        }
    }
}

/// The `N` bytes from `at`.
#[inline]
pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}
