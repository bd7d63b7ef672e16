//! Connected random graphs, of which stubs, transit domains and systems are made.

use rand::Rng;

use super::builder::{DelayRange, MapBuilder};
use crate::NodeId;

/// Adds a graph of `size` routers, which carry `name` as their domain.
pub(super) fn add_domain(
    builder: &mut MapBuilder,
    name: &str,
    size: u32,
    probability: f64,
    delays: DelayRange,
) -> Vec<NodeId> {
    let routers: Vec<NodeId> = (0..size).map(|_| builder.add_router()).collect();
    routers.iter().for_each(|&router| builder.map[router].domain = Some(name.to_owned()));
    for (a, b) in connected_pairs(builder, routers.len(), probability) {
        builder.add_link(routers[a], routers[b], delays);
    }
    routers
}

/// The links of a connected random graph, in which each pair is linked with `probability`. GT-ITM
/// draws again until the graph is connected, which may never end. Here the components are joined by
/// the fewest extra links.
pub(super) fn connected_pairs(
    builder: &mut MapBuilder,
    count: usize,
    probability: f64,
) -> Vec<(usize, usize)> {
    let all = (0..count).flat_map(|b| (0..b).map(move |a| (a, b)));
    let mut pairs: Vec<_> = all.filter(|_| builder.rng.random_bool(probability)).collect();
    // Each component is labelled with its lowest node.
    let mut component: Vec<usize> = (0..count).collect();
    for &(a, b) in &pairs {
        let (kept, merged) = (component[a].min(component[b]), component[a].max(component[b]));
        if kept != merged {
            component
                .iter_mut()
                .filter(|component| **component == merged)
                .for_each(|component| *component = kept);
        }
    }
    let unreached = (1..count).filter(|&node| component[node] == node);
    pairs.extend(unreached.map(|node| (builder.rng.random_range(0..node), node)));
    pairs
}
