//! How the tables refer to a face.

use std::fmt;
use std::num::NonZeroU32;

/// Who hears a packet that is sent on a face.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkType {
    /// One peer.
    #[default]
    PointToPoint,
    /// Every member of a group, and they all hear each other.
    MultiAccess,
    /// Any node in radio range, so a packet may usefully leave by the face that it came from.
    AdHoc,
}

/// A face: its number, and the two properties that forwarding depends on and that never change.
///
/// Carrying them in the id spares the engine a face table that workers would have to share.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaceId(NonZeroU32);

const LOCAL: u32 = 1;
const MULTI_ACCESS: u32 = 2;
const AD_HOC: u32 = 4;
const FLAG_BITS: u32 = 3;

impl FaceId {
    /// The highest number of a face.
    pub const MAX_NUMBER: u32 = u32::MAX >> FLAG_BITS;
    /// The forwarder's management, with the number that it has in NFD.
    pub const MANAGEMENT: Self = Self::local(1);
    /// The caching scheme, as a consumer or producer of its own packets.
    pub const SCHEME: Self = Self::local(253);
    /// Where a cache hit comes from, with the number that it has in NFD.
    pub const CONTENT_STORE: Self = Self::local(254);

    /// A point-to-point face to another machine.
    ///
    /// # Panics
    /// If `number` is 0 or above [`MAX_NUMBER`](Self::MAX_NUMBER).
    #[inline]
    pub const fn remote(number: u32) -> Self {
        assert!(number != 0 && number <= Self::MAX_NUMBER, "no such face number");
        Self(NonZeroU32::new(number << FLAG_BITS).unwrap())
    }

    /// A point-to-point face to an application on this machine. Panics like [`remote`](Self::remote).
    #[inline]
    pub const fn local(number: u32) -> Self {
        Self::remote(number).with_flags(LOCAL)
    }

    /// The same face on another type of link.
    #[must_use]
    pub const fn on(self, link: LinkType) -> Self {
        let link = match link {
            LinkType::PointToPoint => 0,
            LinkType::MultiAccess => MULTI_ACCESS,
            LinkType::AdHoc => AD_HOC,
        };
        Self::remote(self.number()).with_flags(self.0.get() & LOCAL | link)
    }

    #[inline]
    const fn with_flags(self, flags: u32) -> Self {
        Self(NonZeroU32::new(self.0.get() | flags).unwrap())
    }

    /// The number that management shows.
    #[inline]
    pub const fn number(self) -> u32 {
        self.0.get() >> FLAG_BITS
    }

    /// Whether /localhost names may use it.
    #[inline]
    pub const fn is_local(self) -> bool {
        self.0.get() & LOCAL != 0
    }

    /// Its type of link.
    #[inline]
    pub const fn link_type(self) -> LinkType {
        match self.0.get() & (MULTI_ACCESS | AD_HOC) {
            0 => LinkType::PointToPoint,
            MULTI_ACCESS => LinkType::MultiAccess,
            _ => LinkType::AdHoc,
        }
    }

    /// The whole id as a number that is never 0, for a ring or a packed table.
    #[inline]
    pub const fn to_bits(self) -> u32 {
        self.0.get()
    }

    /// The reverse of [`to_bits`](Self::to_bits); `None` for 0.
    #[inline]
    pub fn from_bits(bits: u32) -> Option<Self> {
        NonZeroU32::new(bits).map(Self)
    }
}

impl fmt::Debug for FaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "face {}", self.number())
    }
}
