//! The commands `cs/config` and `cs/erase`.

use poolcache_dataplane::Usage;
use poolcache_tables::Capacity;
use poolcache_wire::management::ControlParameters;
use poolcache_wire::management::cs_flags::{ADMIT, SERVE};
use poolcache_wire::{MAX_PACKET, Name, NameBuf};

use super::command::{CommandResult, flag, refuse};
use crate::forwarder::Forwarder;
use crate::pool::{EraseResult, PoolMember};
use crate::workers::CacheSettings;

/// The Capacity and Flags fields. NFD counts only packets, so a limit in bytes is reported as the
/// number of packets that fit at their present mean size.
pub fn capacity_and_flags(cache: CacheSettings, usage: Usage) -> (u64, u64) {
    let mean = usage.cached_bytes.checked_div(usage.cached_packets).unwrap_or(MAX_PACKET as u64);
    let capacity = match cache.capacity {
        Capacity::Packets(packets) => packets,
        Capacity::Bytes(bytes) => bytes / mean.max(1),
    };
    (capacity, u64::from(cache.admit) * ADMIT + u64::from(cache.serve) * SERVE)
}

pub fn configure(forwarder: &mut Forwarder, request: &ControlParameters) -> ControlParameters {
    let Forwarder { cache, workers, .. } = forwarder;
    cache.capacity = request.capacity.map_or(cache.capacity, Capacity::Packets);
    cache.admit = flag(request, ADMIT).unwrap_or(cache.admit);
    cache.serve = flag(request, SERVE).unwrap_or(cache.serve);
    workers.configure_cache(*cache);
    let (capacity, flags) = capacity_and_flags(*cache, workers.stats().usage);
    ControlParameters { capacity: Some(capacity), flags: Some(flags), ..Default::default() }
}

fn erased(prefix: NameBuf, count: u64) -> ControlParameters {
    ControlParameters { name: Some(prefix), count: Some(count), ..ControlParameters::default() }
}

/// Erases in the whole pool, or only here if the command has a Count. A reply for the whole pool
/// waits for the members, and comes from [`erased_in_pool`].
pub fn erase(
    forwarder: &Forwarder,
    pool: Option<&mut PoolMember>,
    command: Name<'_>,
    request: ControlParameters,
) -> CommandResult<Option<ControlParameters>> {
    let prefix = request.name.unwrap_or_default();
    let Some(pool) = pool.filter(|_| request.count.is_none()) else {
        let count = forwarder.workers.erase(prefix.as_name(), request.count.unwrap_or(u64::MAX));
        return Ok(Some(erased(prefix, count)));
    };
    match pool.erase(&forwarder.workers, command.to_buf(), prefix) {
        true => Ok(None),
        false => {
            refuse(503, "erased only here: too many questions to the pool are open; try again")
        }
    }
}

pub fn erased_in_pool(result: &EraseResult) -> CommandResult {
    let EraseResult { prefix, count, unanswered, .. } = result;
    match unanswered.len() {
        0 => Ok(erased(prefix.clone(), *count)),
        all => {
            let names = unanswered[..all.min(8)].join(", ");
            refuse(
                504,
                format!("erased {count}, but {all} members did not answer ({names}); try again"),
            )
        }
    }
}
