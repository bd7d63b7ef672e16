//! Sensors in place of producers of fixed content.
//!
//! Each name is one sensor, and each producer of the map is a gateway's radio cell. The simulator
//! knows every sensor's true value, so it can check what consumers get. Routers see only packets.

mod field;
mod model;
mod setup;
mod stats;

pub(crate) use field::SensorField;
pub(crate) use setup::SensorSetup;
pub(crate) use stats::{SensorStats, flood_packets};
