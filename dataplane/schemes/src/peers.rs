//! Helpers for schemes that exchange state with the adjacent routers.

use poolcache_engine::scheme::Context;
use poolcache_tables::FaceId;

/// Whether hop state from a face can be believed: it comes from a peer or from this node's scheme.
pub(crate) fn is_trusted(context: &Context<'_>, face: FaceId) -> bool {
    face == FaceId::SCHEME || context.node().is_peer(face)
}

/// Sends a control message to every peer but `except`, and returns how many it was sent to.
pub(crate) fn broadcast(context: &mut Context<'_>, payload: &[u8], except: Option<FaceId>) -> u64 {
    let mut sent = 0;
    for face in context.node().peers().filter(|&face| Some(face) != except) {
        context.send_message(face, payload);
        sent += 1;
    }
    sent
}
