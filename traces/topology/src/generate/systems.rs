//! Autonomous systems around one central router, as in the CCC paper (Asmat and others, 2020).

use serde::{Deserialize, Serialize};

use super::builder::{DelayRange, MapBuilder, check_probability, delay};
use super::random::add_domain;
use crate::limits::MAX_DOMAIN;
use crate::{Error, Hosts, Role};

/// Each system is a random graph whose first router links to the centre. The producers are at the
/// centre, and the consumers spread evenly over the systems.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Systems {
    /// How many systems.
    pub systems: u32,
    /// Routers in each.
    pub routers: u32,
    /// The chance of a link between two routers of a system.
    pub edge_probability: f64,
    /// Least and greatest delay inside a system, and to a consumer.
    pub inner_delay_ms: [f64; 2],
    /// Least and greatest delay between a system and the centre.
    pub uplink_delay_ms: [f64; 2],
    /// The delay between the centre and a producer.
    pub producer_delay_ms: f64,
}

impl Default for Systems {
    fn default() -> Self {
        Self {
            systems: 10,
            routers: 10,
            edge_probability: 0.2,
            inner_delay_ms: [1.0, 1.0],
            uplink_delay_ms: [10.0, 10.0],
            producer_delay_ms: 20.0,
        }
    }
}

impl Systems {
    pub(super) fn size(&self) -> (f64, f64) {
        let routers = f64::from(self.systems) * f64::from(self.routers);
        (routers + 1.0, routers * (1.0 + f64::from(self.routers) * self.edge_probability / 2.0))
    }

    pub(super) fn build(&self, builder: &mut MapBuilder, hosts: Hosts) -> Result<(), Error> {
        if self.systems == 0 || !(1..=MAX_DOMAIN).contains(&self.routers) {
            return Err(Error::new(format!(
                "give at least one system, of 1 to {MAX_DOMAIN} routers"
            )));
        }
        check_probability("edge_probability", self.edge_probability)?;
        let inner = DelayRange::new("inner_delay_ms", self.inner_delay_ms)?;
        let uplink = DelayRange::new("uplink_delay_ms", self.uplink_delay_ms)?;
        let producer_delay = delay("producer_delay_ms", self.producer_delay_ms)?;
        let (centre, mut routers) = (builder.add_router(), Vec::new());
        for number in 0..self.systems {
            let system = add_domain(
                builder,
                &format!("stub{number}"),
                self.routers,
                self.edge_probability,
                inner,
            );
            builder.add_link(centre, system[0], uplink);
            routers.extend(system);
        }
        for number in 0..hosts.producers.unwrap_or(1) {
            builder.map.add_host(Role::Producer, number, centre, producer_delay);
        }
        let consumers = hosts.consumers.unwrap_or(routers.len());
        for (number, &router) in routers.iter().cycle().take(consumers).enumerate() {
            builder.map.add_host(Role::Consumer, number, router, inner.least);
        }
        Ok(())
    }
}
