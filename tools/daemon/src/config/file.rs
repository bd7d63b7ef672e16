//! The configuration file as it is written, before any check. The manual describes each key.
//!
//! Each struct is named after its TOML table, because serde prints that name in errors.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::num::NonZeroU64;
use std::ops::Deref;
use std::str::FromStr;

use poolcache_dataplane::iot::{Freshness, Mobility};
use poolcache_dataplane::pool::MAX_MEMBERS;
use serde::Deserialize;
use serde::de::{self, Deserializer, Visitor};
use toml::Spanned;

use super::member_name::MemberName;
use crate::log::{Format, Level};

/// Any value that is not a list or a table, as text.
#[derive(Clone, Debug)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;
        macro_rules! visit {
            ($($method:ident: $typ:ty),*) => {$(
                fn $method<E>(self, value: $typ) -> Result<Scalar, E> {
                    Ok(Scalar(value.to_string()))
                }
            )*};
        }
        impl Visitor<'_> for Any {
            type Value = Scalar;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string, a number, true or false")
            }

            visit!(visit_str: &str, visit_i64: i64, visit_u64: u64, visit_bool: bool);

            /// The decimal point is kept, so that `100.000` is not taken for 100.
            fn visit_f64<E>(self, value: f64) -> Result<Scalar, E> {
                Ok(Scalar(format!("{value:?}")))
            }
        }
        deserializer.deserialize_any(Any)
    }
}

/// A value that is read by its type's [`FromStr`].
#[derive(Clone, Debug)]
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Scalar::deserialize(deserializer)?.0.parse().map(Self).map_err(de::Error::custom)
    }
}

/// A list of bounded length, because the checks compare its entries pairwise.
#[derive(Debug)]
pub struct List<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Vec::deserialize(deserializer)? {
            list if list.len() <= MAX_MEMBERS => Ok(Self(list)),
            _ => Err(de::Error::custom(format!("this list has more than {MAX_MEMBERS} entries"))),
        }
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Router,
    Consumer,
    Producer,
}

/// Declares tables that refuse unknown keys.
macro_rules! tables {
    ($($(#[$attribute:meta])* $table:ident { $($(#[$field:meta])* $key:ident: $value:ty,)* })*) => {$(
        #[derive(Debug, Deserialize)]
        #[serde(deny_unknown_fields)]
        $(#[$attribute])*
        pub struct $table {
            $($(#[$field])* pub $key: $value,)*
        }
    )*};
}

tables! {
    #[derive(Default)]
    #[serde(default)]
    File {
        workers: Option<Spanned<usize>>,
        cpus: Option<Spanned<Vec<usize>>>,
        busy_poll: bool,
        listen: Option<List<Spanned<String>>>,
        metrics: Option<Spanned<Scalar>>,
        cache: Cache,
        faces: Faces,
        management: Management,
        log: Log,
        node: Node,
        iot: Iot,
        pool: Option<Spanned<Pool>>,
        route: Vec<Route>,
        strategy: Vec<Strategy>,
    }

    #[derive(Default)]
    #[serde(default)]
    Cache {
        capacity: Option<Parsed<poolcache_tables::Capacity>>,
        policy: Option<Parsed<poolcache_tables::Policy>>,
        scheme: Option<Spanned<Parsed<poolcache_dataplane::scheme::SchemeKind>>>,
        parameters: BTreeMap<Spanned<String>, f64>,
        prefer: List<Spanned<String>>,
    }

    #[derive(Default)]
    #[serde(default)]
    Faces {
        io: Option<Parsed<poolcache_faces::Io>>,
        mtu: Option<Spanned<usize>>,
        udp_offload: Option<bool>,
        congestion_marking: Option<bool>,
        websocket_local: bool,
        idle_timeout_seconds: Option<Spanned<u64>>,
        unix_mode: Option<Spanned<u32>>,
        limits: Limits,
    }

    #[derive(Default)]
    #[serde(default)]
    Limits {
        connections: Option<usize>,
        peers: Option<usize>,
        created: Option<usize>,
        queue_bytes: Option<usize>,
        total_queue_bytes: Option<usize>,
        peer_packets_per_second: Option<NonZeroU64>,
        peer_bytes_per_second: Option<NonZeroU64>,
        pending_interests: Option<Spanned<usize>>,
    }

    #[derive(Default)]
    #[serde(default)]
    Management {
        group: Option<Spanned<Scalar>>,
        trust_loopback: bool,
        localhop: bool,
        max_routes: Option<usize>,
    }

    #[derive(Default)]
    #[serde(default)]
    Log {
        level: Level,
        format: Format,
    }

    #[derive(Default)]
    #[serde(default)]
    Node {
        name: Option<Spanned<String>>,
        centrality: Option<Spanned<f64>>,
        regions: List<Spanned<String>>,
        neighbours: List<Neighbour>,
        domain: List<Spanned<String>>,
        controller: Option<Spanned<String>>,
    }

    Neighbour {
        name: Spanned<String>,
        via: Spanned<String>,
        #[serde(default)]
        role: Role,
    }

    #[derive(Default)]
    #[serde(default)]
    Iot {
        freshness: Option<Parsed<Freshness>>,
        mobility: Option<Spanned<Parsed<Mobility>>>,
        prefixes: List<Spanned<String>>,
        expiration_seconds: Option<Spanned<f64>>,
        margin: Option<Spanned<f64>>,
        setup_seconds: Option<Spanned<f64>>,
        keep_alive_seconds: Option<Spanned<f64>>,
        max_names: Option<Spanned<usize>>,
        system: Option<String>,
        is_controller: bool,
        sensors: List<Sensors>,
    }

    Sensors {
        prefix: Spanned<String>,
        period_seconds: Option<Spanned<f64>>,
    }

    Route {
        prefix: Spanned<String>,
        via: Spanned<String>,
        #[serde(default)]
        cost: u64,
        inherit: Option<bool>,
        #[serde(default)]
        capture: bool,
    }

    Strategy {
        prefix: Spanned<String>,
        name: Spanned<String>,
    }

    Pool {
        node: Spanned<MemberName>,
        secret: Option<Spanned<Scalar>>,
        secret_file: Option<Spanned<String>>,
        other_secret: Option<Spanned<Scalar>>,
        other_secret_file: Option<Spanned<String>>,
        probe_interval_ms: Option<Spanned<u64>>,
        #[serde(default)]
        share_routes: bool,
        members: List<Member>,
    }

    Member {
        name: Spanned<MemberName>,
        address: Spanned<String>,
        weight: Option<Spanned<u32>>,
    }
}
