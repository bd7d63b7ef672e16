//! What a scheme or policy asks to be told: its domain, its controller and its preferred prefixes.

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{Need, NodeInfo, Role, node_prefix};
use poolcache_wire::NameBuf;

use super::error::{ConfigError, Text};
use super::{Config, file};

/// `node.domain`, `node.controller` and `cache.prefer`.
#[derive(Clone, Debug, PartialEq)]
pub struct Needs {
    /// Sorted, and each once.
    domain: Vec<String>,
    controller: Option<String>,
    pub preferred: Vec<NameBuf>,
}

impl Needs {
    pub(super) fn configure(&self, node: &mut NodeInfo) {
        if !self.domain.is_empty() {
            let members = self.domain.iter().map(|name| Member::new(name, 1.0, None));
            node.domain = Some(Pool::new(members.collect()).expect("checked when it was read"));
        }
        node.controller.clone_from(&self.controller);
    }
}

impl Text {
    pub(super) fn needs(&self, file: &file::File, node_name: &str) -> Result<Needs, ConfigError> {
        let mut domain: Vec<String> = Vec::new();
        for member in file.node.domain.iter() {
            let fail = |cause: &str| Err(self.error(member.span(), cause));
            match domain.binary_search(member.get_ref()) {
                _ if member.get_ref().is_empty() => return fail("a member needs a name"),
                Ok(_) => return fail("this member is listed twice"),
                Err(place) => domain.insert(place, member.get_ref().clone()),
            }
        }
        let is_outside = |name: &str| !domain.is_empty() && domain.iter().all(|m| m != name);
        if let Some(first) = file.node.domain.first().filter(|_| is_outside(node_name)) {
            let cause = "a domain includes this node; set node.name, and list it here";
            return Err(self.error(first.span(), cause));
        }
        let controller = file.node.controller.as_ref();
        let is_alone = domain.is_empty() && file.pool.is_none();
        if let Some(name) = controller
            && (is_outside(name.get_ref()) || is_alone && name.get_ref() != node_name)
        {
            let cause = "the controller is a member of the domain; list it in node.domain";
            return Err(self.error(name.span(), cause));
        }
        let preferred = file.cache.prefer.iter().map(|prefix| self.prefix(prefix));
        Ok(Needs {
            domain,
            controller: controller.map(|name| name.get_ref().clone()),
            preferred: preferred.collect::<Result<_, _>>()?,
        })
    }
}

impl Config {
    /// The defaults that stand in for what the scheme was not told, and what it was told in vain.
    pub(super) fn unmet_needs(&self) -> Vec<String> {
        let (scheme, needs, in_pool) = (&self.scheme, &self.scheme.needs, self.pool.is_some());
        let routers = || scheme.neighbours.iter().filter(|(_, role, _)| *role == Role::Router);
        let lacking = scheme.kind.needs.iter().filter_map(|&need| {
            let key = match need {
                Need::Neighbours if !in_pool && routers().next().is_none() => "node.neighbours",
                Need::Domain if !in_pool && needs.domain.is_empty() => "node.domain",
                Need::Controller if needs.controller.is_none() => "node.controller",
                _ => return None,
            };
            Some(format!("scheme {} has no {key}. {}", scheme.kind, need.default_rule()))
        });
        let mut warnings: Vec<String> = lacking.collect();
        let is_unreachable = |&member: &&String| {
            let prefix = node_prefix(member);
            *member != scheme.node_name
                && routers().all(|(name, ..)| name != member)
                && !self.routes.iter().any(|r| prefix.as_name().starts_with(r.prefix.as_name()))
        };
        if let Some(member) = needs.domain.iter().find(is_unreachable).filter(|_| !in_pool) {
            warnings.push(format!(
                "domain member {member:?} is no neighbour; add a [[route]] for {}",
                node_prefix(member)
            ));
        }
        match (self.policy.name() == "p-mdmr", needs.preferred.is_empty()) {
            (true, true) => warnings
                .push("policy p-mdmr has no cache.prefer. The first source is preferred.".into()),
            (false, false) => warnings.push("only the policy p-mdmr reads cache.prefer".into()),
            _ => {}
        }
        warnings
    }
}
