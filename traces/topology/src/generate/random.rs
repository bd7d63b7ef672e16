//! Connected random graphs, of which stubs, transit domains and systems are made.

use rand::Rng;

use super::{Delays, Maker};
use crate::NodeId;

/// Adds a graph of `size` routers, which carry `name` as their domain.
pub(super) fn domain(
    maker: &mut Maker,
    name: &str,
    size: u32,
    chance: f64,
    delays: Delays,
) -> Vec<NodeId> {
    let routers: Vec<NodeId> = (0..size).map(|_| maker.router()).collect();
    routers.iter().for_each(|&router| maker.map[router].domain = Some(name.to_owned()));
    for (a, b) in connected_pairs(maker, routers.len(), chance) {
        maker.join(routers[a], routers[b], delays);
    }
    routers
}

/// A random graph with a link between each pair by `chance`. GT-ITM draws again until the graph
/// is connected, which may never end; here its parts are joined by the fewest further links.
pub(super) fn connected_pairs(maker: &mut Maker, count: usize, chance: f64) -> Vec<(usize, usize)> {
    let all = (0..count).flat_map(|b| (0..b).map(move |a| (a, b)));
    let mut pairs: Vec<_> = all.filter(|_| maker.rng.random_bool(chance)).collect();
    // Each part is known by its least member.
    let mut part: Vec<usize> = (0..count).collect();
    for &(a, b) in &pairs {
        let (kept, merged) = (part[a].min(part[b]), part[a].max(part[b]));
        if kept != merged {
            part.iter_mut().filter(|part| **part == merged).for_each(|part| *part = kept);
        }
    }
    let unreached = (1..count).filter(|&node| part[node] == node);
    pairs.extend(unreached.map(|node| (maker.rng.random_range(0..node), node)));
    pairs
}
