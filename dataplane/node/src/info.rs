//! What a node is told about itself: by its configuration file, or by the simulator in its place.

use poolcache_tables::{FaceId, FibView};

use crate::node_prefix;
use crate::pool::{Member, Pool, PoolSettings};

/// What is at the other end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A forwarder that runs the same scheme.
    #[default]
    Router,
    /// An application that asks.
    Consumer,
    /// An application that answers.
    Producer,
}

/// An adjacent node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbour {
    /// The face that leads to it.
    pub face: FaceId,
    /// Its name.
    pub name: String,
    /// What it is.
    pub role: Role,
}

impl Neighbour {
    /// A neighbour.
    pub fn new(face: FaceId, name: impl Into<String>, role: Role) -> Self {
        Self { face, name: name.into(), role }
    }
}

/// A node's configuration, as far as schemes need it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name, unique in the network.
    pub name: String,
    /// The adjacent nodes that it was told of. Other faces lead to applications or strangers.
    pub neighbours: Vec<Neighbour>,
    /// The pool that it is a member of, under its name.
    pub pool: Option<Pool>,
    /// How it takes part in that pool under the scheme `pool`.
    pub pool_settings: PoolSettings,
    /// The routers that it cooperates with, itself included, if they are not those of its pool.
    pub domain: Option<Pool>,
    /// The name of the router that decides for its domain.
    pub controller: Option<String>,
    /// Its betweenness centrality, in any unit that all nodes share.
    pub centrality: f64,
    /// What it does about sensor data.
    pub iot: crate::sensors::Settings,
}

impl NodeInfo {
    /// A node with nothing but a name.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Its domain, or else its pool. With neither it is on its own.
    pub fn domain(&self) -> Option<&Pool> {
        self.domain.as_ref().or(self.pool.as_ref())
    }

    /// Its controller, or else the first member of its domain, or else itself.
    pub fn controller(&self) -> &str {
        let first = || Some(self.domain()?.members().first()?.name());
        self.controller.as_deref().or_else(first).unwrap_or(&self.name)
    }

    /// The faces of its [peers](Self::is_peer), each once.
    pub fn peers(&self) -> impl Iterator<Item = FaceId> {
        let members = self.pool.iter().flat_map(Pool::members).filter_map(Member::face);
        self.faces(Role::Router).chain(members.filter(|&face| self.neighbour(face).is_none()))
    }

    /// The neighbour behind a face.
    pub fn neighbour(&self, face: FaceId) -> Option<&Neighbour> {
        self.neighbours.iter().find(|neighbour| neighbour.face == face)
    }

    /// The faces of the neighbours with a role.
    pub fn faces(&self, role: Role) -> impl Iterator<Item = FaceId> {
        self.neighbours.iter().filter(move |n| n.role == role).map(|neighbour| neighbour.face)
    }

    /// The face of the peer that is the node with this name, or the next on the way to it.
    #[doc(hidden)]
    pub fn face_towards(&self, node: &str, fib: &FibView<'_>) -> Option<FaceId> {
        let member = || self.pool.as_ref()?.member(node)?.face();
        let routed = || {
            let hops = fib.route(node_prefix(node).as_name()).hops;
            hops.iter().map(|hop| hop.face).find(|&face| self.is_peer(face))
        };
        let adjacent = self.neighbours.iter().find(|n| n.role == Role::Router && n.name == node);
        adjacent.map(|neighbour| neighbour.face).or_else(member).or_else(routed)
    }

    /// Whether a face leads to a neighbouring router or a member of the pool. Only those are trusted
    /// with control messages.
    pub fn is_peer(&self, face: FaceId) -> bool {
        self.neighbour(face).is_some_and(|neighbour| neighbour.role == Role::Router)
            || self.pool.as_ref().is_some_and(|pool| pool.has_face(face))
    }
}
