//! The enumerations and flags of the management protocol.

use std::fmt::{self, Display, Formatter};

use super::codec::Value;
use crate::{Error, tlv};

/// Each variant is `Name = number, "how nfdc prints it"`; the first is the default.
macro_rules! enumerations {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident = $code:literal, $text:literal;)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[allow(missing_docs)]
        pub enum $name {
            #[default]
            $($variant = $code,)*
        }

        impl Display for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $text,)* })
            }
        }

        impl Value for $name {
            fn put(&self, typ: u32, out: &mut Vec<u8>) {
                tlv::put_uint(out, typ, *self as u64);
            }

            fn read(element: tlv::Element<'_>) -> Result<Self, Error> {
                match tlv::uint(element.value)? {
                    $($code => Ok(Self::$variant),)*
                    _ => Err(Error::InvalidValue),
                }
            }
        }
    )*};
}

enumerations! {
    /// Whether a face leads to this host, and so may carry `/localhost` names.
    FaceScope { NonLocal = 0, "non-local"; Local = 1, "local"; }

    /// What closes a face: an error (persistent), an error or idleness (on-demand), or nothing
    /// (permanent).
    FacePersistency {
        Persistent = 0, "persistent"; OnDemand = 1, "on-demand"; Permanent = 2, "permanent";
    }

    /// Who hears what a face sends.
    LinkType {
        PointToPoint = 0, "point-to-point"; MultiAccess = 1, "multi-access"; AdHoc = 2, "adhoc";
    }

    /// What happened to a face.
    FaceEventKind { Created = 1, "created"; Destroyed = 2, "destroyed"; Up = 3, "up"; Down = 4, "down"; }
}

/// The bits of a face's flags and of their mask.
pub mod face_flags {
    /// IncomingFaceId and NextHopFaceId are in use.
    pub const LOCAL_FIELDS: u64 = 1;
    /// Lost frames are sent again.
    pub const LP_RELIABILITY: u64 = 2;
    /// A growing queue marks packets.
    pub const CONGESTION_MARKING: u64 = 4;
}

/// The bits of the content store's flags and of their mask.
pub mod cs_flags {
    /// New Data is stored.
    pub const ADMIT: u64 = 1;
    /// Stored Data answers Interests.
    pub const SERVE: u64 = 2;
}

/// The bits of a route's flags.
pub mod route_flags {
    /// Longer prefixes with routes of their own use this route too.
    pub const CHILD_INHERIT: u64 = 1;
    /// No route of a shorter prefix is inherited here or below.
    pub const CAPTURE: u64 = 2;
}

/// Who made a route. Any other number is valid too.
#[allow(missing_docs)]
pub mod origin {
    pub const APP: u16 = 0;
    pub const AUTOREG: u16 = 64;
    pub const CLIENT: u16 = 65;
    pub const AUTOCONF: u16 = 66;
    pub const NLSR: u16 = 128;
    pub const PREFIX_ANNOUNCEMENT: u16 = 129;
    pub const STATIC: u16 = 255;
}
