//! Supplies what a scheme declares as a [`Need`] and the scenario lacks, and notes the choices.
//!
//! Only that scheme's combinations are changed, so no result depends on which other schemes are
//! listed.

use std::borrow::Cow;

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{Need, NodeInfo, SchemeKind};
use poolcache_topology::{NodeId, Role};
use poolcache_wire::NameBuf;

use crate::scenario::{Domains, Sensors};
use crate::world::World;
use crate::{Combination, Error, Scenario};

/// `Domains::Auto` treats a map with more routers than this as several networks.
const MAX_AUTO_DOMAIN: usize = 64;
/// The number of routes grows with the square of a domain's size.
const MAX_DOMAIN: usize = 1024;

impl Scenario {
    fn lacks_segments(&self, kind: SchemeKind) -> bool {
        let is_whole = self.workload.segments == 1 && self.workload.segment_bytes.is_none();
        is_whole && kind.needs.contains(&Need::Segments)
    }

    fn lacks_versions(&self, kind: SchemeKind) -> bool {
        self.sensors.is_none() && kind.needs.contains(&Need::Versions)
    }

    /// The scenario and the combination as they are run: with segmented or changing content if the
    /// scheme needs it.
    pub(crate) fn adapted_to(
        &self,
        combination: &Combination,
    ) -> Result<(Cow<'_, Self>, Combination), Error> {
        let (kind, _) = self.find_scheme(&combination.scheme)?;
        let (mut scenario, mut combination) = (Cow::Borrowed(self), combination.clone());
        if self.lacks_segments(kind) {
            let (segments, size) = (self.needs.segments, combination.cache);
            let workload = &mut scenario.to_mut().workload;
            (workload.segments, workload.payload) =
                (segments, workload.payload.div_ceil(segments as usize));
            // Scale the capacity, so that a cache holds as many objects as under the other schemes.
            if !size.in_bytes() {
                combination.cache = size.with_amount(size.amount().saturating_mul(segments.into()));
            }
        }
        if self.lacks_versions(kind) && self.needs.versions {
            scenario.to_mut().sensors.insert(Sensors::default()).report = false;
        }
        Ok((scenario, combination))
    }
}

/// What a scheme is told at each router beyond its neighbours and pool: the domain, the controller
/// and the preferred prefixes.
#[derive(Default)]
pub(crate) struct SchemeInputs {
    /// The sorted members of the single domain. Empty if each pool is a domain.
    pub members: Vec<NodeId>,
    pub preferred: Vec<NameBuf>,
    pub notes: Vec<String>,
    domain: Option<Pool>,
    /// The controller of the single domain, or that of each pool.
    controllers: Vec<NodeId>,
}

impl SchemeInputs {
    /// `caches` are the routers at which the scheme can store, sorted.
    pub fn plan(
        scenario: &Scenario,
        combination: &Combination,
        kind: SchemeKind,
        world: &World,
        caches: &[NodeId],
    ) -> Result<Self, Error> {
        let (needs, mut inputs) = (&scenario.needs, Self::default());
        if kind.needs.contains(&Need::Domain) {
            inputs.choose_domain(needs.domain, kind, world, caches)?;
        }
        if kind.needs.contains(&Need::Controller) {
            inputs.choose_controllers(needs.controller.as_deref(), kind, world)?;
        }
        inputs.note_content(scenario, kind);
        for text in &needs.prefer {
            let wrong = |why| Error::new(format!("needs.prefer: {text:?}: {why}"));
            inputs.preferred.push(text.parse().map_err(wrong)?);
        }
        if needs.prefer.is_empty() && combination.has_policy("p-mdmr") {
            let rule = "Each cache prefers the first source that it stores (needs.prefer).";
            inputs.notes.push(format!("p-mdmr: {rule}"));
        }
        Ok(inputs)
    }

    fn note(&mut self, kind: SchemeKind, text: &str) {
        self.notes.push(format!("{kind}: {text}"));
    }

    fn choose_domain(
        &mut self,
        wanted: Domains,
        kind: SchemeKind,
        world: &World,
        caches: &[NodeId],
    ) -> Result<(), Error> {
        let is_large = world.map.with_role(Role::Router).count() > MAX_AUTO_DOMAIN;
        if wanted == Domains::Pools || wanted == Domains::Auto && is_large {
            self.note(kind, Need::Domain.default_rule());
        } else if caches.len() > MAX_DOMAIN {
            return Err(Error::new(format!(
                "a domain has at most {MAX_DOMAIN} routers, not {}; set needs.domain = \"pools\"",
                caches.len()
            )));
        } else {
            self.members = caches.to_vec();
            self.note(kind, &format!("The domain is all {} routers with a cache.", caches.len()));
        }
        Ok(())
    }

    fn choose_controllers(
        &mut self,
        named: Option<&str>,
        kind: SchemeKind,
        world: &World,
    ) -> Result<(), Error> {
        let wrong = |why: String| Error::new(format!("needs.controller: {why}"));
        let named = named.map(|name| world.map.resolve(name)).transpose();
        let named = named.map_err(|why| wrong(why.to_string()))?;
        let named_in = |members: &[NodeId]| named.filter(|id| members.contains(id));
        self.controllers = if self.members.is_empty() {
            // In a pool, degree stands in for betweenness, which would search the whole map.
            let degree = |id: &NodeId| world.map.neighbours_with(*id, Role::Router).count();
            let choose = |members| named_in(members).or(members.iter().copied().max_by_key(degree));
            world.pools.iter().filter_map(|pool| choose(&pool.members)).collect()
        } else {
            world.check_betweenness(kind)?;
            let central = || world.most_central(self.members.iter().copied());
            named_in(&self.members).or_else(central).into_iter().collect()
        };
        let name = |id: NodeId| world.map[id].name();
        if let Some(id) = named.filter(|id| !self.controllers.contains(id)) {
            return Err(wrong(format!("{:?} is in no domain; name a member of one", name(id))));
        }
        let text = match (&self.controllers[..], named) {
            (&[only], Some(_)) => format!("The controller is {:?}.", name(only)),
            (&[only], None) => format!("The controller is {:?}, the most central.", name(only)),
            ([], _) => "Each router is its own controller.".to_owned(),
            _ => "Unless named, a pool's controller is its member with most links.".to_owned(),
        };
        self.note(kind, &text);
        Ok(())
    }

    fn note_content(&mut self, scenario: &Scenario, kind: SchemeKind) {
        match scenario.needs.segments {
            _ if !scenario.lacks_segments(kind) => {}
            1 => self.note(kind, Need::Segments.default_rule()),
            segments => self.note(
                kind,
                &format!(
                    "Each object and each slot is cut into {segments} segments, \
                     and requests, evictions and copies count segments."
                ),
            ),
        }
        let [least, most] = Sensors::default().interval;
        match scenario.needs.versions {
            _ if !scenario.lacks_versions(kind) => {}
            true => self.note(kind, &format!("Each name changes every {least} to {most} s.")),
            false => self.note(kind, Need::Versions.default_rule()),
        }
    }

    /// Builds the domain that its members share. For a large domain this fills a lookup table.
    pub fn build(&mut self, member: impl Fn(&NodeId) -> Member) -> Result<(), Error> {
        if !self.members.is_empty() {
            let domain = Pool::new(self.members.iter().map(member).collect());
            self.domain = Some(domain.map_err(|why| Error::new(format!("the domain: {why}")))?);
        }
        Ok(())
    }

    pub fn configure(&self, world: &World, id: NodeId, node: &mut NodeInfo) {
        let index = if self.members.is_empty() {
            world.pool_of(id)
        } else if self.members.binary_search(&id).is_ok() {
            node.domain.clone_from(&self.domain);
            Some(0)
        } else {
            None
        };
        if let Some(&controller) = index.and_then(|index| self.controllers.get(index)) {
            node.controller = Some(world.map[controller].name().to_owned());
        }
    }
}
