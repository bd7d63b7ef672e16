//! What a node is told about sensors, their movement and its own place among them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use poolcache_tables::UnknownName;
use poolcache_wire::{Name, NameBuf};

/// An enum whose values have names in flags and configuration.
macro_rules! modes {
    ($(#[$doc:meta])* $type:ident $what:literal { $($(#[$note:meta])* $mode:ident $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $type {
            $($(#[$note])* $mode,)*
        }

        impl FromStr for $type {
            type Err = UnknownName;

            fn from_str(name: &str) -> Result<Self, UnknownName> {
                $(if name.trim().eq_ignore_ascii_case($name) { return Ok(Self::$mode); })*
                Err(UnknownName::new($what, name, [$($name),*]))
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$mode => $name,)* })
            }
        }
    };
}

modes! {
    /// How caches judge that a sensor's Data is out of date.
    Freshness "freshness mode" {
        /// They do not.
        #[default]
        None "none",
        /// It lasts for a fixed time after it left the sensor.
        Expiration "expiration",
        /// It lasts until the sensor's next event is due.
        Event "event",
        /// It gets the same time as with `Event`, but only MustBeFresh and the policy heed that.
        Forecast "forecast",
    }
}

modes! {
    /// How Interests find a producer that has moved.
    Mobility "mobility mode" {
        /// They follow the FIB.
        #[default]
        None "none",
        /// They go everywhere.
        Flooding "flooding",
        /// They follow the traces of earlier Data, kept in stable Bloom filters.
        Cobra "cobra",
        /// Gateways notice the move and mend the routes.
        Afirm "afirm",
    }
}

/// Sensors that may attach to this node, which is then their gateway.
#[derive(Clone, Debug, PartialEq)]
pub struct Sensors {
    /// Each name under it is one sensor.
    pub prefix: NameBuf,
    /// The time between their readings, if that is fixed.
    pub period: Option<Duration>,
}

/// A node's configuration for sensor data. The default switches all of it off.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The freshness mode, which all nodes share.
    pub freshness: Freshness,
    /// The mobility mode, which all nodes share.
    pub mobility: Mobility,
    /// The names that the two modes apply to; all of them if this is empty.
    pub prefixes: Vec<NameBuf>,
    /// The sensors that it is a gateway for.
    pub sensors: Vec<Sensors>,
    /// How long Data lasts with [`Freshness::Expiration`].
    pub expiration: Duration,
    /// How many standard deviations of its error are taken off a forecast.
    pub margin: f64,
    /// For how long after its start an AFIRM node floods every Interest.
    pub setup: Duration,
    /// The longest that an AFIRM gateway goes without hearing from a sensor before it asks.
    pub keep_alive: Duration,
    /// The most sensors, and the most learned routes, that it remembers. The oldest make room.
    pub max_names: usize,
    /// Its autonomous system under CCC. Without one it is a system of its own.
    pub system: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            freshness: Freshness::None,
            mobility: Mobility::None,
            prefixes: Vec::new(),
            sensors: Vec::new(),
            expiration: Duration::from_secs(20),
            margin: 0.0,
            setup: Duration::from_secs(20),
            keep_alive: Duration::from_secs(60),
            max_names: 1 << 18,
            system: None,
        }
    }
}

impl Settings {
    /// Whether the modes are right with several workers, each of which sees only some names.
    pub fn is_shardable(&self) -> bool {
        self.mobility == Mobility::None && self.sensors.is_empty()
    }

    /// Whether a copy of this name may not be served once it is stale.
    #[doc(hidden)]
    pub fn expires(&self, name: Name<'_>) -> bool {
        matches!(self.freshness, Freshness::Expiration | Freshness::Event) && self.covers(name)
    }

    /// Whether the modes apply to a name.
    pub fn covers(&self, name: Name<'_>) -> bool {
        self.prefixes.is_empty() || self.prefixes.iter().any(|p| name.starts_with(p.as_name()))
    }

    /// The sensors with the longest prefix of a name.
    #[doc(hidden)]
    pub fn sensors_of(&self, name: Name<'_>) -> Option<&Sensors> {
        let matching = self.sensors.iter().filter(|s| name.starts_with(s.prefix.as_name()));
        matching.max_by_key(|sensors| sensors.prefix.as_name().as_bytes().len())
    }
}
