//! What the handlers of all commands share: their result, and the reading of common parameters.

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceInfo;
use poolcache_wire::management::{ControlParameters, ControlResponse};

use crate::forwarder::Forwarder;

/// The body of a command's reply, or the error response. A handler that may have to wait gives
/// `CommandResult<Option<_>>`, where `None` means that the reply comes later.
pub type CommandResult<T = ControlParameters> = Result<T, Box<ControlResponse>>;

pub fn refuse<T>(code: u32, text: impl Into<String>) -> CommandResult<T> {
    Err(Box::new(ControlResponse::error(code, text)))
}

/// A bit of the Flags field, if the Mask selects it.
pub fn flag(request: &ControlParameters, bit: u64) -> Option<bool> {
    (request.mask? & bit != 0).then_some(request.flags? & bit != 0)
}

/// The face that a command names, or else its sender's: its number, and its id if it exists.
pub fn target_face(
    forwarder: &Forwarder,
    sender: &FaceInfo,
    request: &ControlParameters,
) -> (u64, Option<FaceId>) {
    match request.face_id {
        None | Some(0) => (sender.id.number().into(), Some(sender.id)),
        Some(number) => (number, forwarder.faces.face(number).map(|face| face.id)),
    }
}
