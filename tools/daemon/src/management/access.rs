//! Who may give which command. Authority comes from the peer credentials that the kernel reports
//! for the command's face. Signatures are not verified, as in NFD's default configuration.

use poolcache_faces::{FaceInfo, FaceUri};
use poolcache_wire::management::{ControlParameters, Scope, Verb};
use poolcache_wire::{Name, NameBuf};

use crate::config::Access;

/// `/localhost/nfd` or `/localhop/nfd`.
pub fn prefix(scope: Scope) -> NameBuf {
    scope.name("", "").as_name().prefix(2).to_buf()
}

impl Access {
    /// Whether `sender` may give any command.
    pub fn is_operator(&self, sender: &FaceInfo) -> bool {
        match &sender.credentials {
            Some(peer) => {
                let in_group = |group| peer.gid == group || peer.groups.contains(&group);
                peer.uid == 0 || peer.uid == self.user || self.group.is_some_and(in_group)
            }
            None => {
                self.trust_loopback && sender.id.is_local() && matches!(sender.uri, FaceUri::Tcp(_))
            }
        }
    }

    /// Checks that `sender` may give this command. The error is the reason for the refusal.
    pub fn check(
        &self,
        sender: &FaceInfo,
        scope: Scope,
        verb: Verb,
        request: &ControlParameters,
    ) -> Result<(), &'static str> {
        use Verb::*;
        let routes = matches!(verb, RibRegister | RibUnregister | RibAnnounce);
        if scope == Scope::Localhop && !(routes && self.localhop) {
            return Err(
                "/localhop/nfd takes only prefix registrations, where management.localhop is set",
            );
        }
        if scope == Scope::Localhost && !sender.id.is_local() {
            return Err("management is for local faces");
        }
        if self.is_operator(sender) {
            return Ok(());
        }
        let own = request.face_id.is_none_or(|id| id == 0 || id == u64::from(sender.id.number()));
        let routed = request.name.as_ref().map_or(Name::ROOT, |name| name.as_name());
        if !own
            || !(routes
                || matches!(verb, FibAddNextHop | FibRemoveNextHop | FaceUpdate | FaceDestroy))
        {
            Err("this takes root, the daemon's user or management.group, on the Unix socket")
        } else if [Scope::Localhost, Scope::Localhop]
            .iter()
            .any(|&s| routed.starts_with(prefix(s).as_name()))
        {
            // Such a route would hand others' commands to the sender.
            Err("only an operator may route management's own names")
        } else {
            Ok(())
        }
    }
}
