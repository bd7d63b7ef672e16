//! Adds consumers and producers to a map that has none.

use std::cmp::Reverse;
use std::time::Duration;

use poolcache_wire::{Component, NameBuf};

use crate::limits::MAX_NODES;
use crate::{Error, NodeId, Role, Topology};

/// The delay between an added host and its router.
pub(crate) const ACCESS_DELAY: Duration = Duration::from_millis(1);

/// How many hosts to add where a map has none of that role. `None` chooses by the map's size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hosts {
    /// Consumers, on the routers with fewest links.
    pub consumers: Option<usize>,
    /// Producers, on the routers with most links.
    pub producers: Option<usize>,
}

impl Hosts {
    pub(crate) fn check(self) -> Result<(), Error> {
        for (key, count) in [("consumers", self.consumers), ("producers", self.producers)] {
            if count.is_some_and(|count| !(1..=MAX_NODES).contains(&count)) {
                return Err(Error::new(format!("{key} must be between 1 and {MAX_NODES}")));
            }
        }
        Ok(())
    }
}

impl Topology {
    /// Adds producers and consumers if the map has none, and notes where. A producer without a
    /// prefix gets its own name as its prefix.
    pub fn complete_roles(&mut self, hosts: Hosts) -> Result<(), Error> {
        hosts.check()?;
        let mut routers: Vec<NodeId> = self.with_role(Role::Router).collect();
        if routers.is_empty() {
            return Err(Error::new("the map has no router; only routers forward and cache"));
        }
        routers.sort_by_cached_key(|&router| Reverse(self.router_degree(router)));

        if self.with_role(Role::Producer).next().is_none() {
            let count = hosts.producers.unwrap_or((routers.len() / 10).clamp(1, 16));
            self.attach(Role::Producer, count, &routers, "most");
        }
        if self.with_role(Role::Consumer).next().is_none() {
            let median = self.router_degree(routers[routers.len() / 2]);
            let mut edge: Vec<NodeId> = routers.iter().rev().copied().collect();
            let free = |&id: &NodeId| self.neighbours_with(id, Role::Producer).next().is_none();
            if edge.iter().any(free) {
                edge.retain(free);
            }
            let usual = edge.iter().filter(|&&id| self.router_degree(id) <= median).count();
            let count = hosts.consumers.unwrap_or(usual.max(1));
            edge.truncate(count);
            edge.sort();
            self.attach(Role::Consumer, count, &edge, "fewest");
        }

        let idle = self
            .nodes()
            .iter()
            .filter(|node| node.role != Role::Producer && !node.prefixes.is_empty())
            .count();
        if idle > 0 {
            self.notes.push(format!(
                "Nodes with a prefix but without the role producer, which serve nothing: {idle}."
            ));
        }
        for id in self.ids() {
            if self[id].role == Role::Producer && self[id].prefixes.is_empty() {
                let prefix = NameBuf::from_iter([Component::generic(self[id].name())]);
                self[id].prefixes.push(prefix);
            }
        }
        Ok(())
    }

    fn router_degree(&self, router: NodeId) -> usize {
        self.neighbours_with(router, Role::Router).count()
    }

    fn attach(&mut self, role: Role, count: usize, routers: &[NodeId], which: &str) {
        const NAMED: usize = 5;
        for (number, &router) in routers.iter().cycle().take(count).enumerate() {
            self.add_host(role, number, router, ACCESS_DELAY);
        }
        let used = &routers[..count.min(routers.len())];
        let shown =
            |&id: &NodeId| format!("{:?}", self[id].label.as_deref().unwrap_or(self[id].name()));
        let mut names: Vec<String> = used.iter().take(NAMED).map(shown).collect();
        if used.len() > NAMED {
            names.push(format!("and {} more", used.len() - NAMED));
        }
        let role = if role == Role::Producer { "producers" } else { "consumers" };
        self.notes.push(format!(
            "The map names no {role}: {count} added, 1 ms from the routers with {which} links ({}).",
            names.join(", ")
        ));
    }
}
