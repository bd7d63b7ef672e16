//! Checks the inputs that some schemes and policies need: a domain, a controller, preferred
//! prefixes.

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::NodeInfo;
use poolcache_wire::NameBuf;

use super::error::{ConfigError, ConfigText};
use super::file;

/// `node.domain`, `node.controller` and `cache.prefer`.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemeInputs {
    /// Sorted, without duplicates.
    pub domain: Vec<String>,
    pub controller: Option<String>,
    pub preferred: Vec<NameBuf>,
}

impl SchemeInputs {
    pub(super) fn configure(&self, node: &mut NodeInfo) {
        if !self.domain.is_empty() {
            let members = self.domain.iter().map(|name| Member::new(name, 1.0, None));
            node.domain = Some(Pool::new(members.collect()).expect("checked when it was read"));
        }
        node.controller.clone_from(&self.controller);
    }
}

impl ConfigText {
    pub(super) fn inputs(
        &self,
        file: &file::File,
        node_name: &str,
    ) -> Result<SchemeInputs, ConfigError> {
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
        Ok(SchemeInputs {
            domain,
            controller: controller.map(|name| name.get_ref().clone()),
            preferred: preferred.collect::<Result<_, _>>()?,
        })
    }
}
