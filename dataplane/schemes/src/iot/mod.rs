//! Caching for sensor data: the schemes PUC, CCC, LCC and IoTCache, and two layers that wrap any
//! scheme, one for freshness and one for producers that move.

mod arma;
mod ccc;
mod codec;
mod freshness;
mod gateway;
mod iotcache;
mod layers;
mod lcc;
mod lifetime;
mod mobility;
mod puc;
mod request_rates;
mod timer_map;
mod trailer;

use crate::SchemeKind;

pub use arma::{Arma, HISTORY, forecast};
pub use layers::layered;

pub(super) const KINDS: &[SchemeKind] = &[puc::KIND, ccc::KIND, lcc::KIND, iotcache::KIND];
