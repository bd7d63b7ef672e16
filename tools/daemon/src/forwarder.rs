//! The running forwarder as the control thread holds it: faces, workers and tables. It keeps the
//! FIB in step with the RIB. Management and the pool make their changes through it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::Instant;

use anyhow::Result;
use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceInfo, FaceOptions, FaceUri, Faces, ReactorBuilder};
use poolcache_tables::{FibWriter, NextHop, Strategy};
use poolcache_wire::NameBuf;
use poolcache_wire::management::FacePersistency;

use crate::config::Config;
use crate::rib::Rib;
use crate::workers::{CacheSettings, Workers};

pub struct Forwarder {
    /// The settings in force.
    pub config: Config,
    pub workers: Workers,
    pub faces: Faces,
    pub rib: Rib,
    pub strategies: BTreeMap<NameBuf, Strategy>,
    /// These start as configured, and `cs/config` may change them.
    pub cache: CacheSettings,
    /// The faces to the pool's other members.
    pub member_faces: HashSet<FaceId>,
    pub started: Instant,
    pub started_unix_ms: u64,
    fib: FibWriter,
    /// The faces to `node.neighbours`.
    neighbour_faces: Vec<FaceId>,
    /// Faces that wait for their connection. The FIB leaves them out.
    down_faces: BTreeSet<FaceId>,
    committed_prefixes: Vec<NameBuf>,
}

impl Forwarder {
    /// Makes the faces to the neighbours and starts the workers; see [`Workers::start`].
    pub fn start(
        config: Config,
        faces: &Faces,
        reactors: Vec<ReactorBuilder>,
        on_failure: impl FnOnce(anyhow::Error) + Clone + Send + 'static,
    ) -> Result<Self> {
        let options = FaceOptions { mtu: config.mtu, ..FaceOptions::default() };
        let neighbours = config.scheme.neighbours.iter();
        let neighbour_faces = neighbours.map(|(.., via)| Ok(faces.maintain(via, &options)?.id));
        let neighbour_faces = neighbour_faces.collect::<Result<Vec<_>>>()?;
        let fib = FibWriter::new();
        let workers =
            Workers::start(&config, &neighbour_faces, &fib.fib(), faces, reactors, on_failure)?;
        Ok(Self {
            cache: CacheSettings { capacity: config.capacity, admit: true, serve: true },
            config,
            workers,
            faces: faces.clone(),
            rib: Rib::default(),
            strategies: BTreeMap::new(),
            member_faces: HashSet::new(),
            started: Instant::now(),
            started_unix_ms: crate::unix_ms(),
            fib,
            neighbour_faces,
            down_faces: BTreeSet::new(),
            committed_prefixes: Vec::new(),
        })
    }

    pub fn face(&self, id: FaceId) -> Option<FaceInfo> {
        self.faces.face(id.number().into())
    }

    pub fn fib_entries(&self) -> u64 {
        self.fib.len() as u64
    }

    /// Writes the RIB's changes to the FIB, and lets pending Interests try any new next hop.
    pub fn commit_routes(&mut self) {
        let mut gained = false;
        for (prefix, all) in self.rib.take_changes() {
            // A face that is down would drop Interests that a costlier face could carry.
            let up = all.iter().filter(|(face, _)| !self.down_faces.contains(face));
            let hops =
                up.map(|&(face, cost)| NextHop { face, cost: cost.try_into().unwrap_or(u32::MAX) });
            let (hops, before): (Vec<_>, _) = (hops.collect(), self.fib.hops(prefix.as_name()));
            self.fib.set_route(prefix.as_name(), &hops);
            gained |= hops.iter().any(|hop| before.iter().all(|old| old.face != hop.face));
            self.committed_prefixes.push(prefix);
        }
        if gained {
            self.workers.reforward();
        }
    }

    /// The prefixes that [`commit_routes`](Self::commit_routes) has written since the last call.
    pub fn take_committed_prefixes(&mut self) -> Vec<NameBuf> {
        std::mem::take(&mut self.committed_prefixes)
    }

    /// Sets the strategy of a prefix, or unsets it.
    pub fn set_strategy(&mut self, prefix: &NameBuf, strategy: Option<Strategy>) {
        self.fib.set_strategy(prefix.as_name(), strategy);
        match strategy {
            Some(strategy) => self.strategies.insert(prefix.clone(), strategy),
            None => self.strategies.remove(prefix),
        };
    }

    /// Takes a face that is down out of the FIB, or puts it back at the next commit.
    pub fn set_face_up(&mut self, face: FaceId, up: bool) {
        if up && self.down_faces.remove(&face) {
            self.rib.mark_changed(face);
        } else if !up && self.down_faces.insert(face) {
            self.rib.mark_changed(face);
            self.commit_routes();
            self.workers.abandon_upstream(face);
        }
    }

    /// Removes a destroyed face from the RIB, the FIB and the PIT.
    pub fn forget_face(&mut self, face: FaceId) {
        self.down_faces.remove(&face);
        self.rib.remove_face(face);
        self.commit_routes();
        self.workers.forget_face(face);
    }

    /// A face to `uri` that neither idleness nor an error closes.
    pub fn permanent_face(&self, uri: &FaceUri) -> Result<FaceId, poolcache_faces::Error> {
        Ok(self
            .faces
            .maintain(uri, &FaceOptions { mtu: self.config.mtu, ..FaceOptions::default() })?
            .id)
    }

    /// Undoes [`permanent_face`](Self::permanent_face), unless a route, neighbour or
    /// member still needs the face.
    pub fn release_face(&self, face: FaceId) {
        let number = face.number().into();
        if self.member_faces.contains(&face)
            || self.rib.leads_to(face)
            || self.neighbour_faces.contains(&face)
        {
            return;
        }
        match self.faces.face(number).map(|face| face.uri) {
            // The peer may be a client too, so the face is left to the idle timeout.
            Some(FaceUri::Udp(_)) => {
                let persistency = Some(FacePersistency::OnDemand);
                let _ = self
                    .faces
                    .update(number, &FaceOptions { persistency, ..FaceOptions::default() });
            }
            Some(FaceUri::Tcp(_) | FaceUri::Unix(_)) => _ = self.faces.destroy(number),
            _ => {}
        }
    }
}
