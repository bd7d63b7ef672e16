//! The state of one worker thread that its link service and all its transports use.

mod face_map;
mod overload;
mod poller;

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use ahash::AHashMap;
use poolcache_tables::Instant;

pub(crate) use face_map::FaceMap;
use overload::OverloadControl;
pub(crate) use overload::{Origin, ReadCounts};
pub(crate) use poller::{Poller, Senders, Source};

use crate::face::{Face, FaceSpec, PeerKey};
use crate::face_table::{FaceClass, FaceSystem};
use crate::shared::{Shared, WorkerInbox};
use crate::sys::Sender;
use crate::{FaceDrop, FaceOptions};

pub(crate) struct Worker {
    /// Dropped first, while the sockets that it watches are open.
    pub poller: Poller,
    /// The same as `system.shared`, one pointer nearer for the packet path.
    pub shared: Arc<Shared>,
    pub system: Arc<FaceSystem>,
    pub index: usize,
    /// When the last wait ended.
    pub now: Instant,
    pub sender: Sender,
    pub overload: OverloadControl,
    /// The faces of the peers that this worker has received from, on sockets and rings that several
    /// faces share.
    pub peers: AHashMap<PeerKey, Arc<Face>>,
    /// The faces that were added to `peers` and that the link service has not opened yet.
    pub new_peers: Vec<Arc<Face>>,
}

impl Worker {
    pub fn new(system: Arc<FaceSystem>, index: usize) -> io::Result<Self> {
        let shared = system.shared.clone();
        let mut poller = Poller::new(shared.config.io)?;
        poller.add(shared.workers[index].waker.as_raw_fd(), Source::Signal)?;
        Ok(Self {
            poller,
            index,
            now: shared.now(),
            sender: Sender::new(shared.config.io)?,
            overload: OverloadControl::default(),
            peers: AHashMap::new(),
            new_peers: Vec::new(),
            shared,
            system,
        })
    }

    #[inline]
    pub fn inbox(&self) -> &WorkerInbox {
        &self.shared.workers[self.index]
    }

    #[cold]
    pub fn count_drops(&self, reason: FaceDrop, count: u64) {
        self.inbox().drops.add(reason, count);
    }

    /// The face of a sender. If it has none, `spec` says what face to make, or why to make none.
    pub fn face_of_peer(
        &mut self,
        key: PeerKey,
        spec: impl FnOnce() -> Result<FaceSpec, FaceDrop>,
    ) -> Result<Arc<Face>, FaceDrop> {
        if let Some(face) = self.peers.get(&key) {
            return Ok(face.clone());
        }
        let mut table = self.system.table.lock();
        let face = match table.peer(&key) {
            Some(face) => face.clone(),
            None => table
                .add(FaceClass::Peer, spec()?, &FaceOptions::default(), None)
                .map_err(|_| FaceDrop::TooManyFaces)?,
        };
        drop(table);
        self.peers.insert(key, face.clone());
        self.new_peers.push(face.clone());
        Ok(face)
    }

    pub fn forget_peer(&mut self, face: &Face) {
        if let Some(key) = face.transport.key()
            && self.peers.get(&key).is_some_and(|known| known.id == face.id)
        {
            self.peers.remove(&key);
        }
    }
}
