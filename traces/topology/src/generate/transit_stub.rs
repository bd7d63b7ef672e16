//! The transit-stub model of Zegura, Calvert and Bhattacharjee (GT-ITM), with an optional core
//! above the transit domains as in the PoolCache paper.

use rand::Rng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::builder::{DelayRange, MapBuilder, check_probability, delay};
use super::random::{add_domain, connected_pairs};
use crate::limits::MAX_DOMAIN;
use crate::{Error, Hosts, NodeId, Role};

/// The defaults are the PoolCache paper's network of 392 routers.
///
/// Producers sit in the stubs of the first half of the transit domains, consumers in stubs of the
/// second half.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TransitStub {
    /// Routers above the transit domains. With 0 the domains link to each other, as in GT-ITM.
    pub core_routers: u32,
    /// How many transit domains.
    pub transit_domains: u32,
    /// Routers in each transit domain.
    pub transit_routers: u32,
    /// Stubs on each transit router.
    pub stubs_per_router: u32,
    /// Routers in a stub, on average.
    pub stub_routers: u32,
    /// How far a stub's size may differ from the average. The total stays the same.
    pub stub_spread: u32,
    /// The chance of a link between two core routers or, without a core, two transit domains.
    pub core_edge_probability: f64,
    /// The chance of a link between two routers of a transit domain.
    pub transit_edge_probability: f64,
    /// The chance of a link between two routers of a stub.
    pub stub_edge_probability: f64,
    /// Further links from a random stub router to a random transit router.
    pub extra_transit_stub_links: u32,
    /// Further links between two random stub routers.
    pub extra_stub_stub_links: u32,
    /// How many stubs have consumers.
    pub consumer_stubs: u32,
    /// Least and greatest delay in and to the core, and between transit domains.
    pub core_delay_ms: [f64; 2],
    /// Least and greatest delay inside a transit domain, and from it to a stub.
    pub transit_delay_ms: [f64; 2],
    /// Least and greatest delay inside and between stubs.
    pub stub_delay_ms: [f64; 2],
    /// The delay between a host and its router.
    pub access_delay_ms: f64,
}

impl Default for TransitStub {
    fn default() -> Self {
        Self {
            core_routers: 2,
            transit_domains: 2,
            transit_routers: 15,
            stubs_per_router: 2,
            stub_routers: 6,
            stub_spread: 0,
            core_edge_probability: 1.0,
            transit_edge_probability: 0.6,
            stub_edge_probability: 0.42,
            extra_transit_stub_links: 0,
            extra_stub_stub_links: 0,
            consumer_stubs: 8,
            core_delay_ms: [2.0, 4.0],
            transit_delay_ms: [8.0, 20.0],
            stub_delay_ms: [30.0, 78.0],
            access_delay_ms: 2.0,
        }
    }
}

impl TransitStub {
    pub(super) fn size(&self) -> (f64, f64) {
        let [core, domains, transit, stub] =
            [self.core_routers, self.transit_domains, self.transit_routers, self.stub_routers]
                .map(f64::from);
        let stubs = domains * transit * f64::from(self.stubs_per_router);
        let routers = core + domains * transit + stubs * stub;
        let dense = core * core * self.core_edge_probability
            + domains * transit * transit * self.transit_edge_probability
            + stubs * stub * stub * self.stub_edge_probability;
        let extra =
            f64::from(self.extra_transit_stub_links) + f64::from(self.extra_stub_stub_links);
        (routers, routers + dense / 2.0 + extra)
    }

    fn check(&self) -> Result<(), Error> {
        for (key, count, least) in [
            ("core_routers", self.core_routers, 0),
            ("transit_domains", self.transit_domains, 1),
            ("transit_routers", self.transit_routers, 1),
            ("stubs_per_router", self.stubs_per_router, 1),
            ("stub_routers", self.stub_routers, 1),
        ] {
            if !(least..=MAX_DOMAIN).contains(&count) {
                return Err(Error::new(format!("{key} must be between {least} and {MAX_DOMAIN}")));
            }
        }
        check_probability("core_edge_probability", self.core_edge_probability)?;
        check_probability("transit_edge_probability", self.transit_edge_probability)?;
        check_probability("stub_edge_probability", self.stub_edge_probability)?;
        if self.stub_spread >= self.stub_routers {
            return Err(Error::new("stub_spread must be less than stub_routers"));
        }
        if self.consumer_stubs == 0 {
            return Err(Error::new("consumer_stubs must be at least 1"));
        }
        Ok(())
    }

    pub(super) fn build(&self, builder: &mut MapBuilder, hosts: Hosts) -> Result<(), Error> {
        self.check()?;
        let core_delays = DelayRange::new("core_delay_ms", self.core_delay_ms)?;
        let transit_delays = DelayRange::new("transit_delay_ms", self.transit_delay_ms)?;
        let stub_delays = DelayRange::new("stub_delay_ms", self.stub_delay_ms)?;

        let core =
            add_domain(builder, "core", self.core_routers, self.core_edge_probability, core_delays);
        let transits: Vec<Vec<NodeId>> = (0..self.transit_domains)
            .map(|number| {
                let (name, probability) =
                    (format!("transit{number}"), self.transit_edge_probability);
                add_domain(builder, &name, self.transit_routers, probability, transit_delays)
            })
            .collect();
        if core.is_empty() {
            for (a, b) in connected_pairs(builder, transits.len(), self.core_edge_probability) {
                let (a, b) = (builder.choose(&transits[a]), builder.choose(&transits[b]));
                builder.add_link(a, b, core_delays);
            }
        }
        for (transit, &above) in transits.iter().zip(core.iter().cycle()) {
            let border = builder.choose(transit);
            builder.add_link(above, border, core_delays);
        }

        let transit_routers = transits.concat();
        let sizes =
            self.stub_sizes(builder, transit_routers.len() * self.stubs_per_router as usize);
        let mut stubs = Vec::new();
        for (number, size) in sizes.into_iter().enumerate() {
            let name = format!("stub{number}");
            let stub = add_domain(builder, &name, size, self.stub_edge_probability, stub_delays);
            let above = transit_routers[number / self.stubs_per_router as usize];
            builder.add_link(above, stub[0], transit_delays);
            stubs.push(stub);
        }
        let stub_routers = stubs.concat();
        for (count, others, delays) in [
            (self.extra_transit_stub_links, &transit_routers, transit_delays),
            (self.extra_stub_stub_links, &stub_routers, stub_delays),
        ] {
            for _ in 0..count {
                let (a, b) = (builder.choose(&stub_routers), builder.choose(others));
                builder.add_link(a, b, delays);
            }
        }
        self.add_hosts(builder, stubs, hosts)
    }

    fn stub_sizes(&self, builder: &mut MapBuilder, count: usize) -> Vec<u32> {
        let mut sizes = vec![self.stub_routers; count];
        for pair in sizes.chunks_exact_mut(2) {
            let moved = builder.rng.random_range(0..=self.stub_spread);
            (pair[0], pair[1]) = (pair[0] + moved, pair[1] - moved);
        }
        sizes.shuffle(&mut builder.rng);
        sizes
    }

    fn add_hosts(
        &self,
        builder: &mut MapBuilder,
        stubs: Vec<Vec<NodeId>>,
        hosts: Hosts,
    ) -> Result<(), Error> {
        let delay = delay("access_delay_ms", self.access_delay_ms)?;
        let domains = self.transit_domains as usize;
        let half =
            if domains == 1 { stubs.len() / 2 } else { stubs.len() / domains * (domains / 2) };
        let (producer_routers, mut consumer_stubs) =
            (stubs[..half.max(1)].concat(), stubs[half..].to_vec());
        for number in 0..hosts.producers.unwrap_or(59) {
            let router = builder.choose(&producer_routers);
            builder.map.add_host(Role::Producer, number, router, delay);
        }
        if self.consumer_stubs as usize > consumer_stubs.len() {
            builder
                .map
                .notes
                .push(format!("Only {} stubs can have consumers.", consumer_stubs.len()));
        }
        consumer_stubs.shuffle(&mut builder.rng);
        consumer_stubs.truncate(self.consumer_stubs as usize);
        consumer_stubs.sort();
        // Consumers go to the last router of each stub, then to the last but one, and so on. That
        // way a few consumers still cover every stub, and gateways are the last to get one.
        let ranked = consumer_stubs.iter().flat_map(|stub| stub.iter().rev().copied().enumerate());
        let mut routers: Vec<(usize, NodeId)> = ranked.collect();
        routers.sort();
        let count = hosts.consumers.unwrap_or(routers.len());
        for (number, &(_, router)) in routers.iter().cycle().take(count).enumerate() {
            builder.map.add_host(Role::Consumer, number, router, delay);
        }
        Ok(())
    }
}
