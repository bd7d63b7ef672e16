//! Connected parts of a map.

use crate::{NodeId, Role, Topology};

impl Topology {
    /// The sets of routers that can reach each other. Hosts forward nothing, so they join none.
    pub(crate) fn router_parts(&self) -> Vec<Vec<NodeId>> {
        let mut seen = vec![false; self.nodes().len()];
        let mut parts = Vec::new();
        for first in self.with_role(Role::Router) {
            if std::mem::replace(&mut seen[first.index()], true) {
                continue;
            }
            let mut part = vec![first];
            let mut next = 0;
            while let Some(&router) = part.get(next) {
                next += 1;
                let unseen = |id: &NodeId| !std::mem::replace(&mut seen[id.index()], true);
                part.extend(self.neighbours_with(router, Role::Router).filter(unseen));
            }
            parts.push(part);
        }
        parts
    }

    /// Keeps the largest connected set of routers with their hosts, and notes what was left out.
    /// Links between two hosts go too. Ids change.
    pub fn keep_largest_part(&mut self) {
        let largest = self.router_parts().into_iter().rev().max_by_key(Vec::len);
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
                part.add_link(link.clone().moved([a, b]));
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

    /// The nodes that `root` reaches, fewest hops first, each with the node it was reached from.
    pub(crate) fn breadth_first(&self, root: NodeId) -> Vec<(NodeId, NodeId)> {
        let mut seen = vec![false; self.nodes().len()];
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
