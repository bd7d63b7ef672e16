//! The commands `cs/config` and `cs/erase`.

use poolcache_tables::Capacity;
use poolcache_wire::management::cs_flags::{ADMIT, SERVE};
use poolcache_wire::management::{ControlParameters, ControlResponse};
use poolcache_wire::{MAX_PACKET, Name, NameBuf};

use super::refuse;
use crate::node::Node;
use crate::pool::Waiting;
use crate::status::CacheStatus;

/// The Capacity and Flags of NFD's protocol, which knows only packets. A limit in bytes is told as
/// the packets that fit at their present mean size.
pub(super) fn settings(cache: &CacheStatus) -> (u64, u64) {
    let mean = cache.bytes.checked_div(cache.entries).unwrap_or(MAX_PACKET as u64).max(1);
    let capacity = cache.capacity_packets.or(cache.capacity_bytes.map(|bytes| bytes / mean));
    (capacity.unwrap_or(0), u64::from(cache.admit) * ADMIT + u64::from(cache.serve) * SERVE)
}

fn erased(prefix: NameBuf, count: u64) -> ControlParameters {
    ControlParameters { name: Some(prefix), count: Some(count), ..ControlParameters::default() }
}

impl Node {
    pub(super) fn configure_cache(&mut self, request: &ControlParameters) -> ControlParameters {
        let flag = |bit| (request.mask? & bit != 0).then_some(request.flags? & bit != 0);
        let cache = &mut self.cache;
        cache.capacity = request.capacity.map_or(cache.capacity, Capacity::Packets);
        cache.admit = flag(ADMIT).unwrap_or(cache.admit);
        cache.serve = flag(SERVE).unwrap_or(cache.serve);
        self.workers.configure_cache(self.cache);
        let (capacity, flags) = settings(&self.engine_status().cache);
        ControlParameters {
            capacity: Some(capacity),
            flags: Some(flags),
            ..ControlParameters::default()
        }
    }

    /// Erases in the whole pool, unless a Count limits it. `None` if the reply waits for the members.
    pub(super) fn erase(
        &mut self,
        command: Name<'_>,
        request: ControlParameters,
    ) -> Result<Option<ControlParameters>, Box<ControlResponse>> {
        let prefix = request.name.unwrap_or_default();
        let in_pool = request.count.is_none().then(|| self.begin_erasure(&prefix)).flatten();
        let (Some((number, erased_here)), Some(pool)) = (in_pool, &mut self.pool) else {
            let count = self.workers.erase(prefix.as_name(), request.count.unwrap_or(u64::MAX));
            return Ok(Some(erased(prefix, count)));
        };
        match pool.ask(Waiting::Erase { command: command.to_buf(), prefix, number, erased_here }) {
            true => Ok(None),
            false => {
                refuse(503, "erased only here: too many questions to the pool are open; try again")
            }
        }
    }

    /// Replies to the `cs/erase` that waited for the members.
    pub fn erased_in_pool(
        &mut self,
        command: Name<'_>,
        prefix: NameBuf,
        count: u64,
        silent: &[String],
    ) {
        let outcome = match silent.len() {
            0 => Ok(erased(prefix, count)),
            all => {
                let names = silent[..all.min(8)].join(", ");
                refuse(
                    504,
                    format!(
                        "erased {count}, but {all} members did not answer ({names}); try again"
                    ),
                )
            }
        };
        self.reply(command, outcome);
    }
}
