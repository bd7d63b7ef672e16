//! Keeps members informed of what is too large for one datagram: each member's record of erasures,
//! and the routes that it shares.
//!
//! Every membership message ends with the versions of its sender's documents. A member that sees a
//! version that it lacks fetches that document, a window of pages at a time. So a member that was
//! away, or lost a datagram, catches up as soon as it hears from another. This has no socket and no clock.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::identity::Boot;

const PAGE: usize = 1024;
const WINDOW: usize = 16 * PAGE;
const MAX_DOCUMENT: usize = 4 << 20;
/// A fetch that began just before a change can still finish.
const KEPT_VERSIONS: usize = 4;
const REMEMBERED_RECORDS: usize = 1024;
const MAX_FETCHES: usize = 8;
const RETRY: Duration = Duration::from_millis(50);
const TRIES: u32 = 10;

/// A member's process.
pub type Process = (SocketAddr, Boot);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Topic {
    Erasures,
    Routes,
}

/// A checksum of a document. That of an empty one is the default.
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
pub struct Summary {
    /// The sender runs the scheme `pool`.
    pub takes_lookups: bool,
    /// By [`Topic`].
    pub versions: [Version; 2],
}

/// Asks for a window of pages. If that version is gone, the newest is sent from its start.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PageRequest {
    topic: Topic,
    version: Version,
    offset: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Page {
    of: PageRequest,
    total: usize,
    bytes: Vec<u8>,
}

/// A whole document of another member.
pub struct Document {
    pub from: Process,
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
pub struct Documents {
    /// By topic, newest first.
    published: [VecDeque<(Version, Arc<[u8]>)>; 2],
    /// The version of each member's routes that was last fetched.
    routes: HashMap<Process, Version>,
    /// Records of erasures that this member has had or has fetched.
    records: VecDeque<Version>,
    fetches: HashMap<(Process, Topic), Fetch>,
}

impl Documents {
    pub fn publish(&mut self, topic: Topic, version: Version, bytes: Arc<[u8]>) {
        let versions = &mut self.published[topic as usize];
        versions.truncate(KEPT_VERSIONS - 1);
        versions.push_front((version, bytes));
        if topic == Topic::Erasures {
            self.note_record(version);
        }
    }

    fn note_record(&mut self, version: Version) {
        self.records.truncate(REMEMBERED_RECORDS - 1);
        self.records.push_front(version);
    }

    /// Whether this member has yet to fetch that version of a document.
    pub fn lacks(&self, from: Process, topic: Topic, version: Version) -> bool {
        match topic {
            Topic::Erasures => version != Version::default() && !self.records.contains(&version),
            Topic::Routes => self.routes.get(&from).copied().unwrap_or_default() != version,
        }
    }

    /// Begins to fetch a document, if it is lacking and there is room for another fetch.
    pub fn want(&mut self, from: Process, topic: Topic, version: Version, now: Duration) {
        let is_fetched = |(&(other, of), fetch): (&(Process, Topic), &Fetch)| {
            of == topic && (other == from || topic == Topic::Erasures && fetch.version == version)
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

    /// Forgets the routes of the processes that `is_known` refuses.
    pub fn retain(&mut self, is_known: impl Fn(Process) -> bool) {
        self.routes.retain(|&process, _| is_known(process));
    }

    /// The requests that are due.
    pub fn requests(&mut self, now: Duration) -> Vec<(Process, PageRequest)> {
        self.fetches.retain(|_, fetch| fetch.tries < TRIES || now < fetch.next_try);
        let due = self.fetches.iter_mut().filter(|(_, fetch)| fetch.next_try <= now);
        let request = |(&(from, topic), fetch): (&(Process, Topic), &mut Fetch)| {
            let offset = fetch.bytes.len();
            (fetch.tries, fetch.next_try, fetch.window_end) =
                (fetch.tries + 1, now + RETRY, offset + WINDOW);
            (from, PageRequest { topic, version: fetch.version, offset })
        };
        due.map(request).collect()
    }

    /// When [`requests`](Self::requests) next has any.
    pub fn next_request(&self) -> Option<Duration> {
        self.fetches.values().map(|fetch| fetch.next_try).min()
    }

    /// The answer to another member's request. An empty document is one empty page.
    pub fn pages(&self, PageRequest { topic, version, offset }: PageRequest) -> Vec<Page> {
        let versions = &self.published[topic as usize];
        let asked = versions.iter().find(|kept| kept.0 == version).map(|kept| (kept, offset));
        let (version, bytes, start) = match asked.or(versions.front().map(|newest| (newest, 0))) {
            Some(((version, bytes), start)) => (*version, &bytes[..], start),
            None => (Version::default(), &[][..], 0),
        };
        let page = |offset: usize| Page {
            of: PageRequest { topic, version, offset },
            total: bytes.len(),
            bytes: bytes[offset..bytes.len().min(offset + PAGE)].to_vec(),
        };
        (start..bytes.len().max(1).min(start.saturating_add(WINDOW)))
            .step_by(PAGE)
            .map(page)
            .collect()
    }

    /// Takes a page, and returns the document if that is whole now.
    pub fn take_page(&mut self, from: Process, page: Page, now: Duration) -> Option<Document> {
        let (Page { of: PageRequest { topic, version, offset }, total, .. }, len) =
            (&page, page.bytes.len());
        let fetch = self.fetches.get_mut(&(from, *topic))?;
        if fetch.version != *version && *offset == 0 {
            (fetch.version, fetch.bytes, fetch.window_end) = (*version, Vec::new(), WINDOW);
        }
        let fits = *offset == fetch.bytes.len() && offset + len <= *total && *total <= MAX_DOCUMENT;
        if fetch.version != *version || !fits {
            return None;
        }
        fetch.bytes.extend_from_slice(&page.bytes);
        if fetch.bytes.len() < *total {
            (fetch.tries, fetch.next_try) =
                (0, if fetch.bytes.len() >= fetch.window_end { now } else { now + RETRY });
            return None;
        }
        let Fetch { version, bytes, .. } = self.fetches.remove(&(from, *topic))?;
        Some(Document { from, topic: *topic, version, bytes })
    }

    /// Notes that a document has been passed on, so that it is not fetched again.
    pub fn note(&mut self, from: Process, topic: Topic, version: Version) {
        match topic {
            Topic::Erasures => self.note_record(version),
            Topic::Routes => drop(self.routes.insert(from, version)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::pool::damage::damaged;

    const FROM: Process = (SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 6363), Boot([1; 8]));

    #[test]
    fn a_document_arrives_whole_over_a_lossy_link_while_it_changes() {
        let content = |version: u64| -> Arc<[u8]> {
            (0..version * 9000).map(|n| (n * version % 251) as u8).collect()
        };
        for seed in 0..20 {
            let (mut theirs, mut ours) = (Documents::default(), Documents::default());
            let (mut rng, mut newest, mut fetched) = (SmallRng::seed_from_u64(seed), 0, None);
            for step in 0..2000 {
                let now = Duration::from_millis(10 * step);
                if newest < 12 && rng.random_bool(0.2) {
                    newest += 1;
                    theirs.publish(Topic::Routes, newest.into(), content(newest));
                }
                ours.want(FROM, Topic::Routes, newest.into(), now);
                for page in
                    ours.requests(now).into_iter().flat_map(|(_, request)| theirs.pages(request))
                {
                    if let Some(document) =
                        rng.random_bool(0.9).then(|| ours.take_page(FROM, page, now)).flatten()
                    {
                        let version =
                            (1..=newest).find(|&n| Version::from(n) == document.version).unwrap();
                        assert_eq!(document.bytes, *content(version));
                        ours.note(FROM, document.topic, document.version);
                        fetched = Some(version);
                    }
                }
            }
            assert_eq!((fetched, ours.next_request()), (Some(12), None), "seed {seed}");
        }
    }

    #[test]
    fn no_request_gets_more_than_a_window_or_bytes_that_the_document_lacks() {
        let (mut documents, content) = (Documents::default(), [7; 3 * WINDOW]);
        documents.publish(Topic::Routes, 1.into(), content.into());
        let valid = PageRequest { topic: Topic::Routes, version: 1.into(), offset: WINDOW };
        let edges = [content.len() - 1, content.len(), usize::MAX];
        let valid_bytes = postcard::to_stdvec(&valid).unwrap();
        let parsed = damaged(&valid_bytes, 3000).filter_map(|it| postcard::from_bytes(&it).ok());
        for request in parsed.chain(edges.map(|offset| PageRequest { offset, ..valid })) {
            let pages = documents.pages(request);
            assert!(pages.len() <= WINDOW / PAGE, "{request:?}");
            assert!(pages.iter().all(|page| page.of.offset + page.bytes.len() <= page.total));
        }
    }

    #[test]
    fn a_damaged_page_leaves_a_fetch_bounded_and_the_document_still_arrives() {
        let (mut theirs, version) = (Documents::default(), Version::from(1));
        theirs.publish(Topic::Routes, version, [7; 20].into());
        let page = theirs.pages(PageRequest { topic: Topic::Routes, version, offset: 0 }).remove(0);
        let too_long = Page { total: MAX_DOCUMENT + 1, ..page.clone() };
        let valid = postcard::to_stdvec(&page).unwrap();
        let parsed = damaged(&valid, 3000).filter_map(|bytes| postcard::from_bytes(&bytes).ok());
        for bad in parsed.chain([too_long]) {
            let mut ours = Documents::default();
            assert!(ours.take_page(FROM, page.clone(), Duration::ZERO).is_none(), "nobody asked");
            ours.want(FROM, Topic::Routes, version, Duration::ZERO);
            let total = bad.total;
            if let Some(document) = ours.take_page(FROM, bad, Duration::ZERO) {
                assert_eq!(document.bytes.len(), total);
            }
            assert!(total <= MAX_DOCUMENT || ours.fetches.values().all(|it| it.bytes.is_empty()));
            let arrived = (1..3 * TRIES).map(|step| RETRY * step).find_map(|now| {
                ours.want(FROM, Topic::Routes, version, now);
                let (_, request) = ours.requests(now).pop()?;
                theirs.pages(request).into_iter().find_map(|page| ours.take_page(FROM, page, now))
            });
            assert_eq!(arrived.map(|it| (it.version, it.bytes.len())), Some((version, 20)));
        }
    }

    #[test]
    fn fetches_from_silent_members_are_few_at_once_and_end() {
        let mut ours = Documents::default();
        for port in 0..100 {
            let from = (SocketAddr::new(FROM.0.ip(), port), FROM.1);
            ours.want(from, Topic::Routes, 1.into(), Duration::ZERO);
        }
        let sent: usize = (0..3 * TRIES).map(|step| ours.requests(RETRY * step).len()).sum();
        assert_eq!((sent, ours.next_request()), (MAX_FETCHES * TRIES as usize, None));
    }
}
