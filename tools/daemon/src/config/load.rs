//! Reads the file and the flags, and checks them against each other.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::path::Path;

use poolcache_faces::FaceUri;
use poolcache_tables::{Capacity, PitLimits, Strategy};
use poolcache_wire::management::route_flags::{CAPTURE, CHILD_INHERIT};
use poolcache_wire::{MAX_PACKET, MIN_MTU, NameBuf};

use super::error::{ConfigError, ConfigText};
use super::settings::{StaticRoute, WorkerConfig};
use super::values::{http_address, out_of_range, prefix, upstream};
use super::{Access, Config, DEFAULT_METRICS, MetricsAddress, Source, file, host};
use crate::strategy;

const NDN_PORT: u16 = 6363;
const WORKERS: RangeInclusive<usize> = 1..=poolcache_dataplane::MAX_WORKERS;
const MAX_FILE_BYTES: u64 = 16 << 20;

impl Source {
    /// Reads the file, looks host names up, and checks everything that can be checked without
    /// opening a socket.
    pub fn load(&self) -> Result<Config, ConfigError> {
        let text = match &self.file {
            Some(path) => ConfigText { path: path.display().to_string(), text: read(path)? },
            None => ConfigText { path: "the configuration".into(), text: String::new() },
        };
        self.check(&text)
    }

    pub(super) fn check(&self, text: &ConfigText) -> Result<Config, ConfigError> {
        let file: file::File = toml::from_str(&text.text).map_err(|error| text.explain(&error))?;
        let threads = self.threads(text, &file)?;
        let listen = self.listen(text, &file)?;
        let default_socket = listen.is_none();
        let loopback = (Ipv4Addr::LOCALHOST, NDN_PORT).into();
        let listen = listen.unwrap_or(vec![FaceUri::Udp(loopback), FaceUri::Tcp(loopback)]);
        let pool = file.pool.as_ref().map(|pool| text.pool(pool, &listen)).transpose()?;
        let group = file.management.group.as_ref();
        let group = group.map(|group| {
            host::group_id(&group.get_ref().0).map_err(|why| text.error(group.span(), why))
        });
        let file::Management { trust_loopback, localhop, max_routes, .. } = file.management;
        let pending = text.in_range(file.faces.limits.pending_interests.as_ref(), 64..=1 << 28)?;
        let (defaults, max_routes) = (PitLimits::default(), max_routes.unwrap_or(1 << 18));
        if let Some(route) = file.route.get(max_routes) {
            let cause =
                format!("there are more than {max_routes} routes; raise management.max_routes");
            return Err(text.error(route.prefix.span(), cause));
        }
        Ok(Config {
            source: self.clone(),
            metrics: self.metrics(text, &file)?,
            capacity: self
                .capacity
                .or(file.cache.capacity.as_ref().map(|c| c.0))
                .unwrap_or(Capacity::Packets(65_536)),
            policy: self.policy.or(file.cache.policy.as_ref().map(|p| p.0)).unwrap_or_default(),
            scheme: text.scheme(self.scheme, &file, pool.as_ref(), threads.count, &listen)?,
            pit: pending.map_or(defaults, |interests| PitLimits {
                interests,
                bytes: interests * (defaults.bytes / defaults.interests),
            }),
            faces: text.faces(&file.faces, threads.count)?,
            mtu: text.in_range(file.faces.mtu.as_ref(), MIN_MTU..=MAX_PACKET)?,
            access: Access {
                user: host::user_id(),
                group: group.transpose()?,
                trust_loopback,
                localhop,
            },
            max_routes,
            log_level: file.log.level,
            log_format: file.log.format,
            routes: self.routes(text, &file, &listen)?,
            strategies: text.strategies(&file.strategy)?,
            threads,
            listen,
            default_socket,
            pool,
        })
    }

    fn threads(&self, text: &ConfigText, file: &file::File) -> Result<WorkerConfig, ConfigError> {
        if let Some(count) = self.workers.filter(|count| !WORKERS.contains(count)) {
            return Err(ConfigError::new("--workers", out_of_range(&count, &WORKERS)));
        }
        let count = self.workers.or(text.in_range(file.workers.as_ref(), WORKERS)?);
        let Some(cpus) = &file.cpus else {
            return Ok(WorkerConfig {
                count: count.unwrap_or(1),
                cpus: Vec::new(),
                busy_poll: file.busy_poll,
            });
        };
        let (span, cpus) = (cpus.span(), cpus.get_ref().clone());
        let count = count.unwrap_or(cpus.len().clamp(1, *WORKERS.end()));
        if cpus.len() != count {
            return Err(text.error(span, format!("name one CPU for each of the {count} workers")));
        }
        host::check_cpus(&cpus).map_err(|why| text.error(span, why))?;
        Ok(WorkerConfig { count, cpus, busy_poll: file.busy_poll })
    }

    fn listen(
        &self,
        text: &ConfigText,
        file: &file::File,
    ) -> Result<Option<Vec<FaceUri>>, ConfigError> {
        let mut uris = Vec::new();
        let mut add = |uri: &str| match FaceUri::resolve(uri).map_err(|error| error.to_string())? {
            uri if uris.contains(&uri) => Err(format!("{uri} is listed twice")),
            uri => {
                uris.push(uri);
                Ok(())
            }
        };
        match (&self.listen[..], &file.listen) {
            ([], None) => return Ok(None),
            ([], Some(listed)) => listed.iter().try_for_each(|uri| {
                add(uri.get_ref()).map_err(|why| text.error(uri.span(), why))
            })?,
            (flags, _) => flags
                .iter()
                .try_for_each(|uri| add(uri))
                .map_err(|why| ConfigError::new("--listen", why))?,
        }
        Ok(Some(uris))
    }

    fn metrics(&self, text: &ConfigText, file: &file::File) -> Result<MetricsAddress, ConfigError> {
        let parse = |address: &str| match address {
            "off" | "false" => Ok(MetricsAddress::Off),
            _ => http_address(address).map(MetricsAddress::At).ok_or_else(|| {
                format!("{address:?} is no address; write one like {DEFAULT_METRICS}, or off")
            }),
        };
        match (&self.metrics, &file.metrics) {
            (Some(flag), _) => parse(flag).map_err(|why| ConfigError::new("--metrics", why)),
            (None, Some(key)) => parse(&key.get_ref().0).map_err(|why| text.error(key.span(), why)),
            (None, None) => Ok(MetricsAddress::Default),
        }
    }

    fn routes(
        &self,
        text: &ConfigText,
        file: &file::File,
        listen: &[FaceUri],
    ) -> Result<Vec<StaticRoute>, ConfigError> {
        let in_file = file.route.iter().map(|route| {
            let via = upstream(route.via.get_ref(), listen)
                .map_err(|why| text.error(route.via.span(), why))?;
            let flags = u64::from(route.inherit.unwrap_or(true)) * CHILD_INHERIT
                + u64::from(route.capture) * CAPTURE;
            Ok(StaticRoute { prefix: text.prefix(&route.prefix)?, via, cost: route.cost, flags })
        });
        let from_flag = |flag: &str| {
            // Both sides may hold an equals sign, as in /a/v=1=memif:///b?id=1.
            let at = flag.find("://").and_then(|scheme_end| flag[..scheme_end].rfind('='));
            let at = at.ok_or("write PREFIX=URI, like /example=udp://192.0.2.1:6363")?;
            let (prefix, via) = (prefix(&flag[..at])?, upstream(&flag[at + 1..], listen)?);
            Ok::<_, String>(StaticRoute { prefix, via, cost: 0, flags: CHILD_INHERIT })
        };
        let in_flags = self.routes.iter().map(|flag| {
            from_flag(flag).map_err(|why| ConfigError::new(format!("--route {flag}"), why))
        });
        in_file.chain(in_flags).collect()
    }
}

impl ConfigText {
    fn strategies(
        &self,
        listed: &[file::Strategy],
    ) -> Result<BTreeMap<NameBuf, Strategy>, ConfigError> {
        let listed = listed.iter().map(|choice| {
            let strategy = strategy::from_text(choice.name.get_ref())
                .map_err(|why| self.error(choice.name.span(), why))?;
            Ok((self.prefix(&choice.prefix)?, strategy))
        });
        strategy::defaults().into_iter().map(Ok).chain(listed).collect()
    }
}

fn read(path: &Path) -> Result<String, ConfigError> {
    let (fail, mut bytes) = (|cause: String| ConfigError::new(path.display(), cause), Vec::new());
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| fail(format!("cannot read it: {error}")))? as u64 > MAX_FILE_BYTES {
        return Err(fail("it is larger than 16 MiB; is it the right file?".into()));
    }
    // UTF-16 without a byte order mark is often valid UTF-8. Its zero bytes give it away.
    let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let valid = valid.split('\0').next().unwrap_or_default();
    if valid.len() < bytes.len() {
        let place = format!("{}:{}", path.display(), valid.split('\n').count());
        return Err(ConfigError::new(place, "this is not UTF-8; save the file in that encoding"));
    }
    Ok(valid.into())
}
