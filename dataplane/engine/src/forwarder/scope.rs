//! Scope control: how far packets under /localhost and /localhop may travel.

use poolcache_tables::FaceId;
use poolcache_wire::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Global,
    /// Under /localhop: between an application and the next machine.
    OneHop,
    /// Under /localhost: on this machine.
    Host,
}

const LOCALHOST: &[u8] = b"\x08\x09localhost";
const LOCALHOP: &[u8] = b"\x08\x08localhop";

impl Scope {
    #[inline(always)]
    pub fn of(name: Name<'_>) -> Self {
        match name.as_bytes() {
            // One comparison settles nearly every name.
            name if name.get(2..6) != Some(b"loca") => Self::Global,
            name if name.starts_with(LOCALHOST) => Self::Host,
            name if name.starts_with(LOCALHOP) => Self::OneHop,
            _ => Self::Global,
        }
    }

    /// Whether a packet may enter by `face`.
    #[inline(always)]
    pub fn admits(self, face: FaceId) -> bool {
        self != Self::Host || face.is_local()
    }

    /// Whether an Interest that came from one face may leave by another.
    #[inline(always)]
    pub fn permits(self, from: FaceId, to: FaceId) -> bool {
        self == Self::Global || to.is_local() || self == Self::OneHop && from.is_local()
    }

    /// Whether `name`, which has this scope, addresses the forwarder's management.
    #[inline(always)]
    pub fn is_management(self, name: Name<'_>) -> bool {
        self != Self::Global
            && name
                .split_first()
                .is_some_and(|(_, rest)| rest.as_bytes().starts_with(b"\x08\x03nfd"))
    }
}
