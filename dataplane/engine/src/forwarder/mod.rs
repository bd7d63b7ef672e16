//! The forwarding pipelines, with NFD's rules and names.
//!
//! [`burst`] parses a burst of frames and passes each packet to [`interest`], [`data`] or [`nack`].
//! Each of those three files begins with its packet's whole way, and [`strategy`] chooses the
//! upstreams. The other files add methods to the same [`Forwarder`]:
//!
//! | Files | Job |
//! |---|---|
//! | [`pit`], [`content_store`], [`prefix_search`], [`timers`] | Keep and search the tables |
//! | [`egress`], [`counting`] | Send and count |
//! | [`scheme_hooks`], [`scheme_actions`] | Call the caching scheme, if there is one |
//! | [`lookup`], [`wait`], [`messages`], [`pool`] | Use the caches of other workers and members |

mod burst;
mod content_store;
mod counting;
mod data;
mod egress;
mod interest;
mod lookup;
mod messages;
mod nack;
mod packet;
mod pit;
mod pool;
mod prefix_search;
mod scheme_actions;
mod scheme_hooks;
mod scope;
mod state;
mod strategy;
mod timers;
mod wait;

pub(crate) use state::{Forwarder, State};
