//! A node's checked settings, and the file and flags that they come from.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use poolcache_dataplane::scheme::SchemeKind;
use poolcache_faces::FaceUri;
use poolcache_tables::{Capacity, PitLimits, Policy, Strategy};
use poolcache_wire::NameBuf;

use super::pool::PoolConfig;
use super::scheme::SchemeConfig;
use crate::log;

/// Where `/metrics` is served unless the configuration says otherwise.
pub const DEFAULT_METRICS: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9363);

/// Where a configuration comes from: a file, and flags that override it. A reload reads it again.
#[derive(Clone, Debug, Default)]
pub struct Source {
    /// The TOML file.
    pub file: Option<PathBuf>,
    /// URIs in place of the file's `listen`.
    pub listen: Vec<String>,
    /// Routes as `PREFIX=URI`, beside the file's.
    pub routes: Vec<String>,
    /// In place of `cache.capacity`.
    pub capacity: Option<Capacity>,
    /// In place of `cache.policy`.
    pub policy: Option<Policy>,
    /// In place of `cache.scheme`.
    pub scheme: Option<SchemeKind>,
    /// In place of `workers`.
    pub workers: Option<usize>,
    /// In place of `metrics`.
    pub metrics: Option<String>,
}

/// Whether and where HTTP is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MetricsAddress {
    Off,
    /// At [`DEFAULT_METRICS`] if that is free, so that a second node on a host still starts.
    Default,
    At(SocketAddr),
}

/// A route that the configuration asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct StaticRoute {
    pub prefix: NameBuf,
    pub via: FaceUri,
    pub cost: u64,
    pub flags: u64,
}

/// How the worker threads run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct WorkerConfig {
    pub count: usize,
    /// One for each worker, or none.
    pub cpus: Vec<usize>,
    pub busy_poll: bool,
}

/// Who may give management commands, from `[management]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Access {
    /// The daemon's own user.
    pub user: u32,
    /// Members of this group are operators.
    pub group: Option<u32>,
    /// Whether TCP connections from this host, whose user is unknown, are operators.
    pub trust_loopback: bool,
    /// Whether other hosts may register prefixes under `/localhop/nfd`.
    pub localhop: bool,
}

/// Checked settings of a node.
#[derive(Clone)]
pub struct Config {
    pub(crate) source: Source,
    pub(crate) threads: WorkerConfig,
    pub(crate) listen: Vec<FaceUri>,
    /// Whether the node also listens on the default Unix socket: NFD's, or else this user's own.
    pub(crate) default_socket: bool,
    pub(crate) metrics: MetricsAddress,
    pub(crate) capacity: Capacity,
    pub(crate) policy: Policy,
    pub(crate) scheme: SchemeConfig,
    pub(crate) pit: PitLimits,
    pub(crate) faces: poolcache_faces::Config,
    pub(crate) mtu: Option<usize>,
    pub(crate) access: Access,
    pub(crate) max_routes: usize,
    pub(crate) log_level: log::Level,
    pub(crate) log_format: log::Format,
    pub(crate) routes: Vec<StaticRoute>,
    pub(crate) strategies: BTreeMap<NameBuf, Strategy>,
    pub(crate) pool: Option<PoolConfig>,
}

impl Config {
    /// The members that the file lists, with their weights, if it has a pool.
    pub fn members(&self) -> Option<Vec<(String, u32)>> {
        let members = self.pool.as_ref().map(|pool| pool.others.iter().chain([&pool.me]))?;
        Some(members.map(|member| (member.name.to_string(), member.weight)).collect())
    }

    /// The keys that differ in `new`, and that a running node cannot change.
    pub(crate) fn keys_needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let pool = |config: &Self| {
            config
                .pool
                .as_ref()
                .map(|pool| (pool.me.name.clone(), pool.me.address, pool.probe_interval))
        };
        let (epoch, workers) = (self.faces.epoch, self.faces.workers);
        let faces = poolcache_faces::Config { epoch, workers, ..new.faces.clone() };
        let keys = [
            ("workers, cpus or busy_poll", self.threads != new.threads),
            ("listen", (&self.listen, self.default_socket) != (&new.listen, new.default_socket)),
            ("metrics", self.metrics != new.metrics),
            ("cache.policy", self.policy.name() != new.policy.name()),
            (
                "cache.scheme, cache.parameters, cache.prefer, node or iot",
                self.scheme != new.scheme,
            ),
            ("faces", self.faces != faces || self.pit != new.pit),
            ("log.format", self.log_format != new.log_format),
            ("pool.node, its address or pool.probe_interval_ms", pool(self) != pool(new)),
        ];
        keys.into_iter().filter(|(_, differs)| *differs).map(|(key, _)| key).collect()
    }

    /// The main settings, in one line.
    pub fn summary(&self) -> String {
        let pool = self.pool.as_ref().map(|pool| format!(", pool member {}", pool.me.name));
        format!(
            "workers {}, cache {} ({}, {}), routes {}{}",
            self.threads.count,
            self.capacity,
            self.policy.name(),
            self.scheme.kind,
            self.routes.len(),
            pool.unwrap_or_default(),
        )
    }
}
