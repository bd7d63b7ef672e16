//! Which routers pool their caches.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::ControlFlow;

use crate::{NodeId, Paths, Role, Topology};

/// The most hops from an automatic pool's first member to any other member.
const MAX_HOPS: u32 = 4;

/// How routers are grouped into pools.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pools {
    /// The pools that the map names. If it names none, its stubs; if it has none, automatic pools.
    #[default]
    Given,
    /// Each stub (`domain`) that has a consumer.
    Stubs,
    /// Clusters of neighbouring routers that have consumers.
    Auto,
    /// No pools.
    None,
}

/// Routers that act as one cache.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pool {
    /// The name that its members carry.
    pub name: String,
    /// In the order of their ids.
    pub members: Vec<NodeId>,
}

impl Topology {
    /// The pools that the routers name, in the order of their first members.
    pub fn pools(&self) -> Vec<Pool> {
        let mut pools: Vec<Pool> = Vec::new();
        let mut indices = HashMap::new();
        for router in self.with_role(Role::Router) {
            let Some(name) = &self[router].pool else { continue };
            let index = *indices.entry(name).or_insert_with(|| {
                pools.push(Pool { name: name.clone(), members: Vec::new() });
                pools.len() - 1
            });
            pools[index].members.push(router);
        }
        pools
    }

    /// Sets every router's pool, and adds a note on the method. Automatic pools have at most `size`
    /// members.
    pub fn choose_pools(&mut self, source: Pools, size: usize) {
        if source == Pools::Given && !self.pools().is_empty() {
            return;
        }
        self.ids().for_each(|id| self[id].pool = None);
        if matches!(source, Pools::Given | Pools::Stubs) {
            self.pool_stubs();
        }
        let stubs = self.pools().len();
        let note = match source {
            Pools::None => return,
            Pools::Stubs | Pools::Given if stubs > 0 => {
                format!("Each stub with a consumer is a pool: {stubs} in all.")
            }
            _ => format!(
                "Routers with consumers were clustered into pools of at most {size}: {} in all.",
                self.cluster(size)
            ),
        };
        self.notes.push(note);
    }

    fn pool_stubs(&mut self) {
        let edge = self.with_role(Role::Router).filter(|&id| self.has_consumer(id));
        let stubs: std::collections::HashSet<_> =
            edge.filter_map(|id| self[id].domain.clone()).collect();
        for id in self.ids() {
            if self[id].role == Role::Router {
                self[id].pool = self[id].domain.clone().filter(|domain| stubs.contains(domain));
            }
        }
    }

    /// Grows each pool from the unassigned edge router that is furthest from any producer, and
    /// returns the number of pools. Working inward leaves no isolated routers at the edge, and
    /// gives pools to the routers that gain most.
    fn cluster(&mut self, size: usize) -> usize {
        let producers: Vec<NodeId> = self.with_role(Role::Producer).collect();
        let mut paths = Paths::toward(self, &producers);
        let is_edge = |id: NodeId| self[id].role == Role::Router && self.has_consumer(id);
        let mut free: Vec<bool> = self.ids().map(is_edge).collect();
        let mut seeds: Vec<NodeId> = self.ids().filter(|id| free[id.index()]).collect();
        seeds.sort_by_key(|&id| Reverse(paths.step(id).map(|step| step.delay)));

        let mut count = 0;
        for seed in seeds {
            if !free[seed.index()] {
                continue;
            }
            let mut members = Vec::new();
            paths.search(
                self,
                &[seed],
                |_| true,
                |node, step| {
                    if step.hops <= MAX_HOPS && std::mem::take(&mut free[node.index()]) {
                        members.push(node);
                    }
                    // The search goes by delay. Once it is at twice the hop limit, any node still
                    // within the limit is too slow to be worth finding.
                    if members.len() >= size || step.hops > 2 * MAX_HOPS {
                        return ControlFlow::Break(());
                    }
                    ControlFlow::Continue(())
                },
            );
            members.into_iter().for_each(|id| self[id].pool = Some(format!("pool{count}")));
            count += 1;
        }
        count
    }
}
