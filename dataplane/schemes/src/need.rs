//! What a scheme needs from a node's configuration, so that the code that sets up a node does not
//! have to know schemes by name.

/// Something that a scheme is designed to have. Every scheme also works without it, by the [default
/// rule](Self::default_rule).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Need {
    /// The adjacent routers, in [`NodeInfo::neighbours`](poolcache_node::NodeInfo::neighbours).
    Neighbours,
    /// The same [`NodeInfo::domain`](poolcache_node::NodeInfo::domain) at every member of the
    /// domain. Each member, and every router between members, also needs a route for each member's
    /// [`node_prefix`](poolcache_node::node_prefix).
    Domain,
    /// [`NodeInfo::controller`](poolcache_node::NodeInfo::controller), a member of the domain.
    Controller,
    /// Objects that are fetched in several segments.
    Segments,
    /// Producers whose content changes under the same name.
    Versions,
}

impl Need {
    /// What happens if the need is not met, as a sentence for a report or a log.
    pub fn default_rule(self) -> &'static str {
        match self {
            Self::Neighbours => "Only the members of a router's pool count as its neighbours.",
            Self::Domain => "A router's domain is its pool, or without one the router alone.",
            Self::Controller => "The controller is the domain's first member by name.",
            Self::Segments => "A name without a segment number is an object of one segment.",
            Self::Versions => "Content never changes, so every cached copy is valid.",
        }
    }
}
