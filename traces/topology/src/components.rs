//! Connected components and breadth-first search.

use crate::{NodeId, Role, Topology};

impl Topology {
    /// Keeps the largest connected component of routers, with its hosts, and notes what was left
    /// out. Links between two hosts are removed too. Node and link ids change.
    pub fn keep_largest_part(&mut self) {
        // Hosts do not forward, so they connect nothing.
        let components = self.components(|id| self[id].role == Role::Router);
        let largest = components.into_iter().rev().max_by_key(Vec::len);
        let mut keep = vec![false; self.nodes().len()];
        for router in largest.unwrap_or_default() {
            keep[router.index()] = true;
            self.neighbours(router).iter().for_each(|(id, _)| keep[id.index()] = true);
        }

        let mut part = Topology::default();
        (part.nodes_read, part.links_read) = (self.nodes_read, self.links_read);
        part.notes = std::mem::take(&mut self.notes);
        let mut new_ids = vec![None; keep.len()];
        for old in self.ids().filter(|id| keep[id.index()]) {
            let new = part.add_node(self[old].name());
            part[new] = self[old].clone();
            new_ids[old.index()] = Some(new);
        }
        let mut between_hosts = 0;
        for link in self.links() {
            let [Some(a), Some(b)] = link.ends().map(|end| new_ids[end.index()]) else { continue };
            if part[a].role == Role::Router || part[b].role == Role::Router {
                part.add_link(link.clone().with_ends([a, b]));
            } else {
                between_hosts += 1;
            }
        }

        let (kept, all) = (part.nodes().len(), keep.len());
        if kept < all {
            part.notes.push(format!(
                "The map is disconnected: its largest part, {kept} of {all} nodes, is used."
            ));
        }
        if between_hosts > 0 {
            part.notes.push(format!("Links between two hosts are not used: {between_hosts}."));
        }
        *self = part;
    }

    /// The connected components of the subgraph of the nodes that `include` accepts.
    pub(crate) fn components(&self, include: impl Fn(NodeId) -> bool) -> Vec<Vec<NodeId>> {
        let mut seen: Vec<bool> = self.ids().map(|id| !include(id)).collect();
        let mut components = Vec::new();
        for root in self.ids() {
            if !seen[root.index()] {
                let order = self.visit_unseen(root, &mut seen);
                components.push(order.into_iter().map(|(node, _)| node).collect());
            }
        }
        components
    }

    /// The nodes that `root` reaches, fewest hops first, each with its parent in the search.
    pub(crate) fn breadth_first(&self, root: NodeId) -> Vec<(NodeId, NodeId)> {
        self.visit_unseen(root, &mut vec![false; self.nodes().len()])
    }

    /// A breadth-first search that avoids the nodes marked in `seen`, and marks those it visits.
    fn visit_unseen(&self, root: NodeId, seen: &mut [bool]) -> Vec<(NodeId, NodeId)> {
        seen[root.index()] = true;
        let mut order = vec![(root, root)];
        let mut next = 0;
        while let Some(&(node, _)) = order.get(next) {
            next += 1;
            for &(neighbour, _) in self.neighbours(node) {
                if !std::mem::replace(&mut seen[neighbour.index()], true) {
                    order.push((neighbour, node));
                }
            }
        }
        order
    }
}
