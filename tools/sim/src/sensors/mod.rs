//! Sensors in place of producers of fixed content.
//!
//! Each name is one sensor, and each producer of the map the radio cell of a gateway. The simulator
//! knows every sensor's true value, and so can judge what consumers get; routers see only packets.

mod field;
mod model;
mod setup;
mod stats;

pub(crate) use field::Field;
pub(crate) use setup::Setup;
pub(crate) use stats::{Measures, flood_packets};
