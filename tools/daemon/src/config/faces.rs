//! Checks the `[faces]` table.

use std::ops::RangeInclusive;
use std::time::Duration;

use poolcache_faces::{Limits, RateLimit};

use super::error::{ConfigError, ConfigText};
use super::file;

const IDLE_SECONDS: RangeInclusive<u64> = 1..=1_000_000_000;

impl ConfigText {
    pub(super) fn faces(
        &self,
        table: &file::Faces,
        workers: usize,
    ) -> Result<poolcache_faces::Config, ConfigError> {
        let (defaults, limits) = (poolcache_faces::Config::default(), &table.limits);
        if let Some(mode) = table
            .unix_mode
            .as_ref()
            .filter(|mode| *mode.get_ref() > 0o777 || *mode.get_ref() & 0o600 != 0o600)
        {
            return Err(self.error(
                mode.span(),
                "write the mode in octal, like 0o660, and let the owner read and write",
            ));
        }
        let config = poolcache_faces::Config {
            workers,
            io: table.io.as_ref().map_or(defaults.io, |io| io.0),
            udp_offload: table.udp_offload.unwrap_or(defaults.udp_offload),
            congestion_marking: table.congestion_marking.unwrap_or(defaults.congestion_marking),
            websocket_local: table.websocket_local,
            idle_timeout: self
                .in_range(table.idle_timeout_seconds.as_ref(), IDLE_SECONDS)?
                .map_or(defaults.idle_timeout, Duration::from_secs),
            unix_mode: table.unix_mode.as_ref().map_or(defaults.unix_mode, |mode| *mode.get_ref()),
            rate_limit: RateLimit {
                packets_in: limits.peer_packets_per_second,
                bytes_out: limits.peer_bytes_per_second,
            },
            limits: Limits {
                connections: limits.connections.unwrap_or(defaults.limits.connections),
                peers: limits.peers.unwrap_or(defaults.limits.peers),
                created: limits.created.unwrap_or(defaults.limits.created),
                queue_bytes: limits.queue_bytes.unwrap_or(defaults.limits.queue_bytes),
                total_queue_bytes: limits
                    .total_queue_bytes
                    .unwrap_or(defaults.limits.total_queue_bytes),
            },
            ..defaults
        };
        config
            .check()
            .map_err(|error| ConfigError::new(format!("{}: [faces]", self.path), error))?;
        Ok(config)
    }
}
