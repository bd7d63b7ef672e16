//! Numbers each node's links as ports, and maps a port to the engine's face id.

use poolcache_dataplane::FaceId;
use poolcache_topology::{LinkId, NodeId, Topology};

/// Face numbers below this one are the forwarder's own.
const FIRST_FACE: u32 = 256;

/// One of a node's links, as its index among the node's neighbours in the map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Port(pub u32);

impl Port {
    pub fn face(self) -> FaceId {
        FaceId::remote(FIRST_FACE + self.0)
    }

    pub fn of(face: FaceId) -> Option<Self> {
        face.number().checked_sub(FIRST_FACE).map(Self)
    }
}

/// For each link, its port at each of its ends.
pub(crate) struct Ports(Vec<[(NodeId, Port); 2]>);

impl Ports {
    pub fn new(map: &Topology) -> Self {
        let mut ends: Vec<_> =
            map.links().iter().map(|l| l.ends().map(|end| (end, Port(0)))).collect();
        for node in map.ids() {
            for (port, &(_, link)) in (0..).zip(map.neighbours(node)) {
                let ends = &mut ends[link.index()];
                ends[usize::from(ends[0].0 != node)].1 = Port(port);
            }
        }
        Self(ends)
    }

    pub fn at(&self, node: NodeId, link: LinkId) -> Port {
        let ends = &self.0[link.index()];
        ends[usize::from(ends[0].0 != node)].1
    }
}
