//! The schemes for sensor data, and the layers for its freshness and for producers that move.

mod agenda;
mod arma;
mod ccc;
mod codec;
mod demand;
mod freshness;
mod gateway;
mod iotcache;
mod layers;
mod lcc;
mod lifetime;
mod mobility;
mod puc;
mod trailer;

use crate::SchemeKind;

pub use arma::{Arma, HISTORY, forecast};
pub use layers::layered;
pub use poolcache_node::sensors::{Freshness, Mobility, Sensors, Settings};

pub(super) const KINDS: &[SchemeKind] = &[puc::KIND, ccc::KIND, lcc::KIND, iotcache::KIND];
