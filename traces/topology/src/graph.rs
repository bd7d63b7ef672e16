//! The graph: routers and hosts, and the links between them.

use std::collections::HashMap;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use poolcache_text::UnknownName;
use poolcache_wire::NameBuf;

use crate::Error;

/// A node's index in [`Topology::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    /// For indexing a table that has a row for each node.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A link's index in [`Topology::links`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

impl LinkId {
    /// For indexing a table that has a row for each link.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a node does. Only routers forward and cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Forwards and may cache.
    #[default]
    Router,
    /// Asks for content.
    Consumer,
    /// Answers for its prefixes.
    Producer,
}

/// Where a node is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    /// On the globe.
    Earth {
        /// Degrees north.
        latitude: f64,
        /// Degrees east.
        longitude: f64,
    },
    /// On a plane of no particular scale, as x and y.
    Plane(f64, f64),
}

/// A router or a host.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// Unique in its map.
    name: String,
    /// A name for people, such as a city. Not unique.
    pub label: Option<String>,
    /// What it does.
    pub role: Role,
    /// What a producer answers for.
    pub prefixes: Vec<NameBuf>,
    /// The name of the pool that a router belongs to.
    pub pool: Option<String>,
    /// A router's share of its pool's names, relative to the other members. 1 where absent.
    pub weight: Option<f64>,
    /// The stub or autonomous system that a router belongs to.
    pub domain: Option<String>,
    /// Where it is.
    pub position: Option<Position>,
}

impl Node {
    /// The name, unique in its map.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// A period during which a link is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outage {
    /// When it fails.
    pub from: Duration,
    /// When it works again, if ever.
    pub until: Option<Duration>,
}

/// A link, the same in both directions.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    ends: [NodeId; 2],
    /// Propagation delay, one way.
    pub delay: Duration,
    /// Bits a second in each direction. Without it, sending takes no time.
    pub bandwidth: Option<f64>,
    /// How many packets may wait to be sent in each direction.
    pub queue: Option<u32>,
    /// The probability that a packet is lost.
    pub loss: f64,
    /// Scheduled failures.
    pub outages: Vec<Outage>,
}

impl Link {
    /// An ideal link: it has a delay, and no bandwidth limit, loss or outage.
    pub(crate) fn new(a: NodeId, b: NodeId, delay: Duration) -> Self {
        Self { ends: [a, b], delay, bandwidth: None, queue: None, loss: 0.0, outages: Vec::new() }
    }

    /// The two nodes that it joins.
    pub fn ends(&self) -> [NodeId; 2] {
        self.ends
    }

    /// Whether the link only delays packets, and never queues or loses one.
    pub fn is_ideal(&self) -> bool {
        self.bandwidth.is_none() && self.loss == 0.0 && self.outages.is_empty()
    }

    /// Whether it is down at any moment from `start` to `end`.
    pub fn fails_during(&self, start: Duration, end: Duration) -> bool {
        self.outages.iter().any(|down| down.from <= end && down.until.is_none_or(|up| start < up))
    }

    pub(crate) fn with_ends(self, ends: [NodeId; 2]) -> Self {
        Self { ends, ..self }
    }
}

/// A network map: at most one link between two nodes, and none from a node to itself.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    nodes: Vec<Node>,
    links: Vec<Link>,
    neighbours: Vec<Vec<(NodeId, LinkId)>>,
    by_name: HashMap<String, NodeId>,
    /// How many nodes the file or generator gave.
    pub nodes_read: usize,
    /// How many links the file or generator gave, parallel ones included.
    pub links_read: usize,
    /// What was assumed, added or left out, as sentences for the report.
    pub notes: Vec<String>,
}

impl Topology {
    /// The node of this name, which is added as a router if it is new.
    pub(crate) fn add_node(&mut self, name: &str) -> NodeId {
        self.find(name).unwrap_or_else(|| {
            let id = NodeId(self.nodes.len() as u32);
            self.nodes.push(Node { name: name.to_owned(), ..Node::default() });
            self.neighbours.push(Vec::new());
            self.by_name.insert(name.to_owned(), id);
            id
        })
    }

    /// Adds a host beside `router`, named `c0`, `c1`, ... or `p0`, `p1`, ... by its role.
    pub(crate) fn add_host(&mut self, role: Role, number: usize, router: NodeId, delay: Duration) {
        let mut name = format!("{}{number}", if role == Role::Producer { 'p' } else { 'c' });
        while self.find(&name).is_some() {
            name.push('_');
        }
        let host = self.add_node(&name);
        self[host].role = role;
        self.add_link(Link::new(router, host, delay));
    }

    /// Adds a link. A loop is ignored, and of parallel links only the one with least delay is kept.
    pub(crate) fn add_link(&mut self, link: Link) {
        let [a, b] = link.ends;
        if a == b {
            return;
        }
        if let Some(old) = self.link_between(a, b) {
            if link.delay < self[old].delay {
                self[old] = link;
            }
            return;
        }
        let id = LinkId(self.links.len() as u32);
        self.links.push(link);
        self.neighbours[a.index()].push((b, id));
        self.neighbours[b.index()].push((a, id));
    }

    /// Every node, in the order of their ids.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Every link, in the order of their ids.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The links, to change their properties.
    pub fn links_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.links.iter_mut()
    }

    /// Every node's id.
    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// The nodes that have `role`.
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = NodeId> {
        self.ids().filter(move |&id| self[id].role == role)
    }

    /// A node's neighbours, in the order that their links were added.
    pub fn neighbours(&self, node: NodeId) -> &[(NodeId, LinkId)] {
        &self.neighbours[node.index()]
    }

    /// A node's neighbours that have `role`.
    pub fn neighbours_with(&self, node: NodeId, role: Role) -> impl Iterator<Item = NodeId> {
        self.neighbours(node).iter().map(|&(id, _)| id).filter(move |&id| self[id].role == role)
    }

    /// Whether a consumer is attached to this node.
    pub fn has_consumer(&self, node: NodeId) -> bool {
        self.neighbours_with(node, Role::Consumer).next().is_some()
    }

    /// The link between two nodes.
    pub fn link_between(&self, a: NodeId, b: NodeId) -> Option<LinkId> {
        let fewer = self.neighbours(a).len() <= self.neighbours(b).len();
        let (from, to) = if fewer { (a, b) } else { (b, a) };
        self.neighbours(from).iter().find(|&&(id, _)| id == to).map(|&(_, link)| link)
    }

    /// The node of this name.
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).copied()
    }

    /// The node with this name or, failing that, the only one with this label.
    pub fn resolve(&self, name: &str) -> Result<NodeId, Error> {
        if let Some(id) = self.find(name) {
            return Ok(id);
        }
        let mut labelled = self.ids().filter(|&id| self[id].label.as_deref() == Some(name));
        match (labelled.next(), labelled.next()) {
            (Some(id), None) => Ok(id),
            (Some(a), Some(b)) => Err(Error::new(format!(
                "nodes {:?} and {:?} are both labelled {name:?}; use one of these ids",
                self[a].name, self[b].name
            ))),
            (None, _) => {
                let names = self.nodes.iter().map(Node::name);
                let labels = self.nodes.iter().filter_map(|node| node.label.as_deref());
                Err(UnknownName::new("node", name, names.chain(labels)).into())
            }
        }
    }
}

impl Index<NodeId> for Topology {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<NodeId> for Topology {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}

impl Index<LinkId> for Topology {
    type Output = Link;

    fn index(&self, id: LinkId) -> &Link {
        &self.links[id.index()]
    }
}

impl IndexMut<LinkId> for Topology {
    fn index_mut(&mut self, id: LinkId) -> &mut Link {
        &mut self.links[id.index()]
    }
}
