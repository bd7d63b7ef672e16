//! Transfers the state that is too large for one datagram: each member's erasure log, and the
//! routes that it shares. It has no socket and no clock.
//!
//! A member publishes versioned snapshots, and every membership message ends with their versions. A
//! member that sees a version that it lacks fetches that snapshot, a window of chunks at a time. So
//! a member that was away, or lost a datagram, catches up as soon as it hears from another.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::identity::Peer;

const CHUNK: usize = 1024;
const WINDOW: usize = 16 * CHUNK;
const MAX_SNAPSHOT: usize = 4 << 20;
/// Old versions are kept, so that a fetch that began just before a change can finish.
const KEPT_VERSIONS: usize = 4;
const REMEMBERED_LOGS: usize = 1024;
const MAX_FETCHES: usize = 8;
const RETRY: Duration = Duration::from_millis(50);
const TRIES: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    Erasures,
    Routes,
}

/// A checksum of a snapshot. That of an empty one is the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version([u8; 6]);

impl From<u64> for Version {
    fn from(checksum: u64) -> Self {
        let [low @ .., _, _] = checksum.to_le_bytes();
        Self(low)
    }
}

/// What follows each membership message. The first release sends none, and ignores it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trailer {
    /// The sender runs the scheme `pool`.
    pub takes_lookups: bool,
    /// By [`Topic`].
    pub versions: [Version; 2],
}

/// Asks for a window of chunks. If that version is gone, the newest is sent from its start.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ChunkRequest {
    topic: Topic,
    version: Version,
    offset: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chunk {
    position: ChunkRequest,
    total: usize,
    bytes: Vec<u8>,
}

/// A whole snapshot of another member.
pub struct Snapshot {
    pub from: Peer,
    pub topic: Topic,
    pub version: Version,
    pub bytes: Vec<u8>,
}

struct Fetch {
    version: Version,
    bytes: Vec<u8>,
    /// Where the window that was last asked for ends.
    window_end: usize,
    tries: u32,
    next_try: Duration,
}

#[derive(Default)]
pub struct SnapshotSync {
    /// By topic, newest first.
    published: [VecDeque<(Version, Arc<[u8]>)>; 2],
    /// The version of each member's routes that was last fetched.
    route_versions: HashMap<Peer, Version>,
    /// The versions of erasure logs that this member has published or fetched.
    log_versions: VecDeque<Version>,
    fetches: HashMap<(Peer, Topic), Fetch>,
}

impl SnapshotSync {
    pub fn publish(&mut self, topic: Topic, version: Version, bytes: Arc<[u8]>) {
        let versions = &mut self.published[topic as usize];
        versions.truncate(KEPT_VERSIONS - 1);
        versions.push_front((version, bytes));
        if topic == Topic::Erasures {
            self.remember_log(version);
        }
    }

    fn remember_log(&mut self, version: Version) {
        self.log_versions.truncate(REMEMBERED_LOGS - 1);
        self.log_versions.push_front(version);
    }

    /// Whether this member has yet to fetch that version of a snapshot.
    pub fn lacks(&self, from: Peer, topic: Topic, version: Version) -> bool {
        match topic {
            Topic::Erasures => {
                version != Version::default() && !self.log_versions.contains(&version)
            }
            Topic::Routes => self.route_versions.get(&from).copied().unwrap_or_default() != version,
        }
    }

    /// Begins to fetch a snapshot, if it is lacking and there is room for another fetch.
    pub fn want(&mut self, from: Peer, topic: Topic, version: Version, now: Duration) {
        let is_fetched = |(&(other, its_topic), fetch): (&(Peer, Topic), &Fetch)| {
            its_topic == topic
                && (other == from || topic == Topic::Erasures && fetch.version == version)
        };
        if self.lacks(from, topic, version)
            && self.fetches.len() < MAX_FETCHES
            && !self.fetches.iter().any(is_fetched)
        {
            let fetch =
                Fetch { version, bytes: Vec::new(), window_end: 0, tries: 0, next_try: now };
            self.fetches.insert((from, topic), fetch);
        }
    }

    /// Forgets the route versions of the peers for which `is_known` is false.
    pub fn retain(&mut self, is_known: impl Fn(Peer) -> bool) {
        self.route_versions.retain(|&peer, _| is_known(peer));
    }

    /// The requests that are due.
    pub fn requests(&mut self, now: Duration) -> Vec<(Peer, ChunkRequest)> {
        self.fetches.retain(|_, fetch| fetch.tries < TRIES || now < fetch.next_try);
        let due = self.fetches.iter_mut().filter(|(_, fetch)| fetch.next_try <= now);
        let request = |(&(from, topic), fetch): (&(Peer, Topic), &mut Fetch)| {
            let offset = fetch.bytes.len();
            (fetch.tries, fetch.next_try, fetch.window_end) =
                (fetch.tries + 1, now + RETRY, offset + WINDOW);
            (from, ChunkRequest { topic, version: fetch.version, offset })
        };
        due.map(request).collect()
    }

    /// When [`requests`](Self::requests) next has any.
    pub fn next_request(&self) -> Option<Duration> {
        self.fetches.values().map(|fetch| fetch.next_try).min()
    }

    /// The answer to another member's request. An empty snapshot is one empty chunk.
    pub fn chunks(&self, ChunkRequest { topic, version, offset }: ChunkRequest) -> Vec<Chunk> {
        let versions = &self.published[topic as usize];
        let asked = versions.iter().find(|kept| kept.0 == version).map(|kept| (kept, offset));
        let (version, bytes, start) = match asked.or(versions.front().map(|newest| (newest, 0))) {
            Some(((version, bytes), start)) => (*version, &bytes[..], start),
            None => (Version::default(), &[][..], 0),
        };
        let chunk = |offset: usize| Chunk {
            position: ChunkRequest { topic, version, offset },
            total: bytes.len(),
            bytes: bytes[offset..bytes.len().min(offset + CHUNK)].to_vec(),
        };
        (start..bytes.len().max(1).min(start.saturating_add(WINDOW)))
            .step_by(CHUNK)
            .map(chunk)
            .collect()
    }

    /// Takes a chunk, and returns the snapshot if that is whole now.
    pub fn take_chunk(&mut self, from: Peer, chunk: Chunk, now: Duration) -> Option<Snapshot> {
        let (Chunk { position: ChunkRequest { topic, version, offset }, total, .. }, len) =
            (&chunk, chunk.bytes.len());
        let fetch = self.fetches.get_mut(&(from, *topic))?;
        if fetch.version != *version && *offset == 0 {
            (fetch.version, fetch.bytes, fetch.window_end) = (*version, Vec::new(), WINDOW);
        }
        let fits = *offset == fetch.bytes.len() && offset + len <= *total && *total <= MAX_SNAPSHOT;
        if fetch.version != *version || !fits {
            return None;
        }
        fetch.bytes.extend_from_slice(&chunk.bytes);
        if fetch.bytes.len() < *total {
            (fetch.tries, fetch.next_try) =
                (0, if fetch.bytes.len() >= fetch.window_end { now } else { now + RETRY });
            return None;
        }
        let Fetch { version, bytes, .. } = self.fetches.remove(&(from, *topic))?;
        Some(Snapshot { from, topic: *topic, version, bytes })
    }

    /// Notes that the control thread has been given a snapshot, so that it is not fetched again.
    pub fn mark_delivered(&mut self, from: Peer, topic: Topic, version: Version) {
        match topic {
            Topic::Erasures => self.remember_log(version),
            Topic::Routes => drop(self.route_versions.insert(from, version)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr, SocketAddr};

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::pool::damage::damaged;
    use crate::pool::identity::SessionId;

    const FROM: Peer = (SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 6363), SessionId([1; 8]));

    #[test]
    fn a_snapshot_arrives_whole_over_a_lossy_link_while_it_changes() {
        let content = |version: u64| -> Arc<[u8]> {
            (0..version * 9000).map(|n| (n * version % 251) as u8).collect()
        };
        for seed in 0..20 {
            let (mut theirs, mut ours) = (SnapshotSync::default(), SnapshotSync::default());
            let (mut rng, mut newest, mut fetched) = (SmallRng::seed_from_u64(seed), 0, None);
            for step in 0..2000 {
                let now = Duration::from_millis(10 * step);
                if newest < 12 && rng.random_bool(0.2) {
                    newest += 1;
                    theirs.publish(Topic::Routes, newest.into(), content(newest));
                }
                ours.want(FROM, Topic::Routes, newest.into(), now);
                for chunk in
                    ours.requests(now).into_iter().flat_map(|(_, request)| theirs.chunks(request))
                {
                    if let Some(snapshot) =
                        rng.random_bool(0.9).then(|| ours.take_chunk(FROM, chunk, now)).flatten()
                    {
                        let version =
                            (1..=newest).find(|&n| Version::from(n) == snapshot.version).unwrap();
                        assert_eq!(snapshot.bytes, *content(version));
                        ours.mark_delivered(FROM, snapshot.topic, snapshot.version);
                        fetched = Some(version);
                    }
                }
            }
            assert_eq!((fetched, ours.next_request()), (Some(12), None), "seed {seed}");
        }
    }

    #[test]
    fn no_request_gets_more_than_a_window_or_bytes_that_the_snapshot_lacks() {
        let (mut snapshots, content) = (SnapshotSync::default(), [7; 3 * WINDOW]);
        snapshots.publish(Topic::Routes, 1.into(), content.into());
        let valid = ChunkRequest { topic: Topic::Routes, version: 1.into(), offset: WINDOW };
        let edges = [content.len() - 1, content.len(), usize::MAX];
        let valid_bytes = postcard::to_stdvec(&valid).unwrap();
        let parsed = damaged(&valid_bytes, 3000).filter_map(|it| postcard::from_bytes(&it).ok());
        for request in parsed.chain(edges.map(|offset| ChunkRequest { offset, ..valid })) {
            let chunks = snapshots.chunks(request);
            assert!(chunks.len() <= WINDOW / CHUNK, "{request:?}");
            assert!(
                chunks.iter().all(|chunk| chunk.position.offset + chunk.bytes.len() <= chunk.total)
            );
        }
    }

    #[test]
    fn a_damaged_chunk_leaves_a_fetch_bounded_and_the_snapshot_still_arrives() {
        let (mut theirs, version) = (SnapshotSync::default(), Version::from(1));
        theirs.publish(Topic::Routes, version, [7; 20].into());
        let chunk =
            theirs.chunks(ChunkRequest { topic: Topic::Routes, version, offset: 0 }).remove(0);
        let too_long = Chunk { total: MAX_SNAPSHOT + 1, ..chunk.clone() };
        let valid = postcard::to_stdvec(&chunk).unwrap();
        let parsed = damaged(&valid, 3000).filter_map(|bytes| postcard::from_bytes(&bytes).ok());
        for bad in parsed.chain([too_long]) {
            let mut ours = SnapshotSync::default();
            assert!(ours.take_chunk(FROM, chunk.clone(), Duration::ZERO).is_none(), "nobody asked");
            ours.want(FROM, Topic::Routes, version, Duration::ZERO);
            let total = bad.total;
            if let Some(snapshot) = ours.take_chunk(FROM, bad, Duration::ZERO) {
                assert_eq!(snapshot.bytes.len(), total);
            }
            assert!(total <= MAX_SNAPSHOT || ours.fetches.values().all(|it| it.bytes.is_empty()));
            let arrived = (1..3 * TRIES).map(|step| RETRY * step).find_map(|now| {
                ours.want(FROM, Topic::Routes, version, now);
                let (_, request) = ours.requests(now).pop()?;
                theirs
                    .chunks(request)
                    .into_iter()
                    .find_map(|chunk| ours.take_chunk(FROM, chunk, now))
            });
            assert_eq!(arrived.map(|it| (it.version, it.bytes.len())), Some((version, 20)));
        }
    }

    #[test]
    fn fetches_from_silent_members_are_few_at_once_and_end() {
        let mut ours = SnapshotSync::default();
        for port in 0..100 {
            let from = (SocketAddr::new(FROM.0.ip(), port), FROM.1);
            ours.want(from, Topic::Routes, 1.into(), Duration::ZERO);
        }
        let sent: usize = (0..3 * TRIES).map(|step| ours.requests(RETRY * step).len()).sum();
        assert_eq!((sent, ours.next_request()), (MAX_FETCHES * TRIES as usize, None));
    }
}
