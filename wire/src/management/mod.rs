//! The records and commands of NFD's management protocol, encoded and decoded as ndn-cxx does.
//!
//! ```
//! use poolcache_wire::Interest;
//! use poolcache_wire::management::{Command, ControlParameters, Scope, Signing, Verb};
//!
//! let sent = ControlParameters { name: Some("/example".parse()?), ..Default::default() };
//! let bytes = Verb::RibRegister.interest(Scope::Localhost, &sent, Signing::default());
//!
//! let command = Command::parse(&Interest::parse(&bytes)?).ok_or("not for management")?;
//! assert_eq!(command.verb(), Some(Verb::RibRegister));
//! assert_eq!(command.parameters()?, sent);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod announcement;
mod codec;
mod command;
mod records;
mod values;

pub use announcement::{PrefixAnnouncement, ValidityPeriod};
pub use codec::Record;
pub use command::{Command, CommandError, Form, Scope, Signing, Verb};
pub use records::{
    ChannelStatus, ControlParameters, ControlResponse, CsInfo, FaceEventNotification,
    FaceQueryFilter, FaceStatus, FibEntry, ForwarderStatus, NextHop, RibEntry, Route,
    StrategyChoice,
};
pub use values::{
    FaceEventKind, FacePersistency, FaceScope, LinkType, cs_flags, face_flags, origin, route_flags,
};
