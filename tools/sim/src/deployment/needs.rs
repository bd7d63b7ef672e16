//! Supplies what a scheme declares that it needs and the scenario lacks, and says what was chosen.
//!
//! It is supplied to that scheme's combinations alone, so no result depends on what else is listed.

use std::borrow::Cow;

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{Need, NodeInfo, SchemeKind};
use poolcache_topology::{NodeId, Role};
use poolcache_wire::NameBuf;
use serde::{Deserialize, Serialize};

use crate::deployment::find_scheme;
use crate::scenario::Sensors;
use crate::world::World;
use crate::{Combination, Error, Scenario};

/// A map with more routers than this is taken for several networks.
const ONE_NETWORK: usize = 64;
/// Routes grow with the square of a domain's size.
const MAX_DOMAIN: usize = 1024;

/// Which routers cooperate, under a scheme that needs a domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Domains {
    /// `All` on a map of up to 64 routers, otherwise `Pools`.
    Auto,
    /// Every router that has a cache.
    All,
    /// The members of each pool.
    Pools,
}

/// `[needs]`: what is given to the schemes and policies that ask for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Needs {
    /// Which routers cooperate.
    pub domain: Domains,
    /// The router that decides for its domain. By default the most central member.
    pub controller: Option<String>,
    /// Into how many segments objects are cut, if the workload has them whole.
    pub segments: u32,
    /// Whether content changes, if the scenario has no sensors.
    pub versions: bool,
    /// The prefixes that the policy `p-mdmr` keeps before others.
    pub prefer: Vec<String>,
}

impl Default for Needs {
    fn default() -> Self {
        let (domain, prefer) = (Domains::Auto, Vec::new());
        Self { domain, controller: None, segments: 4, versions: true, prefer }
    }
}

impl Scenario {
    fn lacks_segments(&self, kind: SchemeKind) -> bool {
        let is_whole = self.workload.segments == 1 && self.workload.segment_bytes.is_none();
        is_whole && kind.needs.contains(&Need::Segments)
    }

    fn lacks_versions(&self, kind: SchemeKind) -> bool {
        self.sensors.is_none() && kind.needs.contains(&Need::Versions)
    }

    /// The scenario and the combination as they are run, with the content that the scheme needs.
    pub(crate) fn supplied(
        &self,
        combination: &Combination,
    ) -> Result<(Cow<'_, Self>, Combination), Error> {
        let (kind, _) = find_scheme(&combination.scheme, &self.own_schemes)?;
        let (mut scenario, mut combination) = (Cow::Borrowed(self), combination.clone());
        if self.lacks_segments(kind) {
            let (cut, size) = (self.needs.segments, combination.cache);
            let workload = &mut scenario.to_mut().workload;
            (workload.segments, workload.payload) = (cut, workload.payload.div_ceil(cut as usize));
            // A cache holds as many objects as under the other schemes.
            if !size.in_bytes() {
                combination.cache = size.with_amount(size.amount().saturating_mul(cut.into()));
            }
        }
        if self.lacks_versions(kind) && self.needs.versions {
            scenario.to_mut().sensors.insert(Sensors::default()).report = false;
        }
        Ok((scenario, combination))
    }
}

/// What the routers of one combination are told, beyond their neighbours and pools.
#[derive(Default)]
pub(crate) struct Supplies {
    /// The members of the one domain, in order. Empty where pools are the domains.
    pub members: Vec<NodeId>,
    pub preferred: Vec<NameBuf>,
    pub notes: Vec<String>,
    domain: Option<Pool>,
    /// Of the one domain, or of each pool.
    controllers: Vec<NodeId>,
}

impl Supplies {
    /// `caches` are the routers at which the scheme can store, in order.
    pub fn plan(
        scenario: &Scenario,
        combination: &Combination,
        kind: SchemeKind,
        world: &World,
        caches: &[NodeId],
    ) -> Result<Self, Error> {
        let (needs, mut supplies) = (&scenario.needs, Self::default());
        if kind.needs.contains(&Need::Domain) {
            supplies.choose_domain(needs.domain, kind, world, caches)?;
        }
        if kind.needs.contains(&Need::Controller) {
            supplies.choose_controllers(needs.controller.as_deref(), kind, world)?;
        }
        supplies.note_content(scenario, kind);
        for text in &needs.prefer {
            let wrong = |why| Error::new(format!("needs.prefer: {text:?}: {why}"));
            supplies.preferred.push(text.parse().map_err(wrong)?);
        }
        if needs.prefer.is_empty() && combination.policy.trim().eq_ignore_ascii_case("p-mdmr") {
            let rule = "Each cache prefers the first source that it stores (needs.prefer).";
            supplies.notes.push(format!("p-mdmr: {rule}"));
        }
        Ok(supplies)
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
        let is_large = world.map.with_role(Role::Router).count() > ONE_NETWORK;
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
        if !self.members.is_empty() {
            world.check_betweenness(kind)?;
        }
        // Links stand in for centrality in a pool, where betweenness would take the whole map.
        let centrality = |id: &NodeId| match self.members.is_empty() {
            true => world.map.neighbours_with(*id, Role::Router).count() as f64,
            false => world.betweenness()[id.index()],
        };
        let choose = |members: &[NodeId]| {
            let central = members.iter().max_by(|a, b| centrality(a).total_cmp(&centrality(b)));
            named.filter(|id| members.contains(id)).or(central.copied())
        };
        self.controllers = match self.members.is_empty() {
            true => world.pools.iter().filter_map(|pool| choose(&pool.members)).collect(),
            false => choose(&self.members).into_iter().collect(),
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
            cut => self.note(
                kind,
                &format!(
                    "Each object and each slot is cut into {cut} segments, \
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

    /// Makes the domain that its members share, which for a large one fills a table.
    pub fn build(&mut self, member: impl Fn(&NodeId) -> Member) -> Result<(), Error> {
        if !self.members.is_empty() {
            let domain = Pool::new(self.members.iter().map(member).collect());
            self.domain = Some(domain.map_err(|why| Error::new(format!("the domain: {why}")))?);
        }
        Ok(())
    }

    pub fn configure(&self, world: &World, id: NodeId, node: &mut NodeInfo) {
        let place = if self.members.is_empty() {
            world.pool_of(id)
        } else if self.members.binary_search(&id).is_ok() {
            node.domain.clone_from(&self.domain);
            Some(0)
        } else {
            None
        };
        if let Some(&controller) = place.and_then(|place| self.controllers.get(place)) {
            node.controller = Some(world.map[controller].name().to_owned());
        }
    }
}
