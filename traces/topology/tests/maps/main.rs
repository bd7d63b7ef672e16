//! Maps as they are read, generated and prepared.

mod algorithms;
mod generators;
mod limits;
mod readers;

use poolcache_topology::{Hosts, Pools, Topology};

fn prepared(mut map: Topology) -> Topology {
    map.keep_largest_part();
    map.complete_roles(Hosts::default()).unwrap();
    map.choose_pools(Pools::Given, 6);
    map
}
