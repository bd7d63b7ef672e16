//! Sensor data: it goes stale, its producers run on batteries, and they move.
//!
//! [`Freshness`] and [`Mobility`] are layers that [`layered`] puts around any scheme. PUC, CCC and
//! CCC's two baselines are schemes of their own.
//!
//! ```
//! use poolcache_dataplane::iot::{Freshness, layered};
//! use poolcache_dataplane::scheme::{NodeInfo, SchemeKind};
//! use poolcache_dataplane::{Engine, EngineConfig, FibWriter};
//!
//! let mut node = NodeInfo::named("a");
//! node.iot.freshness = Freshness::Event;
//! let kind: SchemeKind = "lcd".parse()?;
//! let scheme = (kind.build)(&kind.configure([])?, &node);
//! let mut engine = Engine::new(&EngineConfig::default(), FibWriter::new().fib());
//! engine.set_scheme(layered(scheme, &node), node);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use poolcache_node::sensors::{Freshness, Mobility, Sensors, Settings};
pub use poolcache_schemes::iot::{Arma, HISTORY, forecast, layered};
