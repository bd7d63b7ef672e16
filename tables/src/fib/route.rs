//! What the FIB stores and returns: next hops and strategies.

use poolcache_wire::NameBuf;

use crate::FaceId;

/// A face that leads towards a prefix, and its cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// The face to send on.
    pub face: FaceId,
    /// Lower is better.
    pub cost: u32,
}

/// How Interests choose among next hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// The cheapest next hop; a retransmission tries another.
    #[default]
    BestRoute,
    /// Every next hop.
    Multicast,
}

/// The result of a longest-prefix match.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route<'a> {
    /// The next hops of its longest prefix that has any, cheapest first.
    pub hops: &'a [NextHop],
    /// The strategy of its longest prefix that has one.
    pub strategy: Strategy,
}

/// The next hops and the strategy that are set for exactly one prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FibEntry {
    /// The prefix.
    pub prefix: NameBuf,
    /// Its own next hops, cheapest first; none if only a strategy is set.
    pub hops: Vec<NextHop>,
    /// Its own strategy.
    pub strategy: Option<Strategy>,
}
