//! The commands `faces/create`, `faces/update` and `faces/destroy`.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use poolcache_faces::{Error, FaceInfo, FaceOptions, FaceUri, Faces};
use poolcache_wire::management::face_flags::{CONGESTION_MARKING, LOCAL_FIELDS};
use poolcache_wire::management::{ControlParameters, ControlResponse, FacePersistency};
use poolcache_wire::{Name, NameBuf};

use super::command::{CommandResult, flag, refuse, target_face};
use crate::forwarder::Forwarder;

const MAX_CONNECTING: usize = 64;

/// A request for link reliability is ignored, as no face has it. The reply's flags show it as off.
fn options(request: &ControlParameters) -> FaceOptions {
    FaceOptions {
        persistency: request.persistency,
        mtu: request.mtu.map(|mtu| mtu.try_into().unwrap_or(usize::MAX)),
        local_fields: flag(request, LOCAL_FIELDS),
        congestion_marking: flag(request, CONGESTION_MARKING),
        congestion_interval: request.congestion_interval_ns.map(Duration::from_nanos),
        congestion_threshold: request.congestion_threshold,
    }
}

/// The face that Uri and LocalUri name together.
fn destination(request: &ControlParameters) -> CommandResult<FaceUri> {
    let parse = |text: &str| text.parse::<FaceUri>().or_else(|e| refuse(400, e.to_string()));
    let uri = parse(request.uri.as_deref().unwrap_or_default())?;
    let Some(local) = &request.local_uri else { return Ok(uri) };
    match uri.through(&parse(local)?) {
        Some(uri) => Ok(uri),
        None => refuse(406, "only an Ethernet or multicast face takes a LocalUri, as dev://IFACE"),
    }
}

fn settings(face: &FaceInfo) -> ControlParameters {
    let status = face.status();
    ControlParameters {
        face_id: Some(status.face_id),
        flags: Some(status.flags),
        persistency: Some(status.persistency),
        congestion_interval_ns: status.congestion_interval_ns,
        congestion_threshold: status.congestion_threshold,
        mtu: status.mtu,
        ..ControlParameters::default()
    }
}

fn description(face: &FaceInfo) -> ControlParameters {
    let (uri, local_uri) = (Some(face.uri.to_string()), Some(face.local_uri.to_string()));
    ControlParameters { uri, local_uri, ..settings(face) }
}

fn created(result: Result<FaceInfo, Error>) -> CommandResult {
    match result {
        Ok(face) => Ok(description(&face)),
        Err(Error::Exists(face)) => Err(Box::new(ControlResponse {
            body: Some(description(&face)),
            ..ControlResponse::error(409, "Face with remote URI already exists")
        })),
        Err(error @ (Error::Setting(_) | Error::Unsupported { .. })) => {
            refuse(406, error.to_string())
        }
        Err(error @ Error::Connect { .. }) => refuse(504, error.to_string()),
        Err(error) => refuse(500, error.to_string()),
    }
}

/// A `faces/create` whose attempt to connect has ended.
pub struct Connected {
    command: NameBuf,
    face: Result<FaceInfo, Error>,
}

/// Serves `faces/create`. Connecting can take seconds, so each attempt has a thread of its own.
pub struct Connector {
    in_progress: usize,
    results: Sender<Connected>,
}

impl Connector {
    /// The receiver's items are for [`finish`](Self::finish).
    pub fn new() -> (Self, Receiver<Connected>) {
        let (results, receiver) = crossbeam_channel::bounded(MAX_CONNECTING);
        (Self { in_progress: 0, results }, receiver)
    }

    pub fn create(
        &mut self,
        faces: &Faces,
        command: Name<'_>,
        request: &ControlParameters,
    ) -> CommandResult<Option<ControlParameters>> {
        let uri = destination(request)?;
        if request.persistency == Some(FacePersistency::OnDemand) {
            return refuse(406, "a face that is created cannot be on-demand");
        }
        let options = options(request);
        if matches!(uri, FaceUri::Udp(_)) {
            return created(faces.create(&uri, &options)).map(Some);
        }
        let (faces, results, command) = (faces.clone(), self.results.clone(), command.to_buf());
        let connect =
            move || drop(results.send(Connected { command, face: faces.create(&uri, &options) }));
        if self.in_progress >= MAX_CONNECTING || thread::Builder::new().spawn(connect).is_err() {
            return refuse(503, "too many faces are connecting; try again");
        }
        self.in_progress += 1;
        Ok(None)
    }

    /// The name of the command that waited, and its result.
    pub fn finish(&mut self, Connected { command, face }: Connected) -> (NameBuf, CommandResult) {
        self.in_progress -= 1;
        (command, created(face))
    }
}

pub fn update(
    forwarder: &Forwarder,
    sender: &FaceInfo,
    request: &ControlParameters,
) -> CommandResult {
    let (number, _) = target_face(forwarder, sender, request);
    match forwarder.faces.update(number, &options(request)) {
        Ok(face) => Ok(settings(&face)),
        Err(Error::NoSuchFace(_)) => refuse(404, "Specified face does not exist"),
        Err(error) => {
            // nfdc reads from the body which settings were refused.
            let ControlParameters { flags, mask, persistency, mtu, .. } = *request;
            let body =
                Some(ControlParameters { flags, mask, persistency, mtu, ..Default::default() });
            Err(Box::new(ControlResponse {
                body,
                ..ControlResponse::error(409, error.to_string())
            }))
        }
    }
}

pub fn destroy(forwarder: &mut Forwarder, request: ControlParameters) -> ControlParameters {
    if let Some(face) = request.face_id.and_then(|number| forwarder.faces.face(number)) {
        forwarder.faces.destroy(face.id.number().into());
        forwarder.rib.remove_face(face.id);
    }
    request
}
