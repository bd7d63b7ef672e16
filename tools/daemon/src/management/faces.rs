//! The commands `faces/create`, `faces/update` and `faces/destroy`.

use std::thread;
use std::time::Duration;

use poolcache_faces::{Error, FaceInfo, FaceOptions, FaceUri};
use poolcache_wire::management::face_flags::{CONGESTION_MARKING, LOCAL_FIELDS};
use poolcache_wire::management::{ControlParameters, ControlResponse, FacePersistency};
use poolcache_wire::{Name, NameBuf};

use super::{Outcome, refuse};
use crate::node::{Event, Node};

const MAX_CONNECTING: usize = 64;

/// Link reliability is not there to be switched on; the reply's flags say so.
fn options(request: &ControlParameters) -> FaceOptions {
    let flag = |bit| (request.mask? & bit != 0).then_some(request.flags? & bit != 0);
    FaceOptions {
        persistency: request.persistency,
        mtu: request.mtu.map(|mtu| mtu.try_into().unwrap_or(usize::MAX)),
        local_fields: flag(LOCAL_FIELDS),
        congestion_marking: flag(CONGESTION_MARKING),
        congestion_interval: request.congestion_interval_ns.map(Duration::from_nanos),
        congestion_threshold: request.congestion_threshold,
    }
}

/// The face that Uri and LocalUri name together.
fn destination(request: &ControlParameters) -> Result<FaceUri, Box<ControlResponse>> {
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

fn created(result: Result<FaceInfo, Error>) -> Outcome {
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

impl Node {
    pub(super) fn create_face(
        &mut self,
        command: Name<'_>,
        request: &ControlParameters,
    ) -> Result<Option<ControlParameters>, Box<ControlResponse>> {
        let uri = destination(request)?;
        if request.persistency == Some(FacePersistency::OnDemand) {
            return refuse(406, "a face that is created cannot be on-demand");
        }
        let options = options(request);
        if matches!(uri, FaceUri::Udp(_)) {
            return created(self.faces.create(&uri, &options)).map(Some);
        }
        // Connecting can take seconds, during which other commands must be served.
        let (faces, events, command) = (self.faces.clone(), self.events.clone(), command.to_buf());
        let connect =
            move || events.send(Event::Connected(command, Box::new(faces.create(&uri, &options))));
        if self.management.connecting >= MAX_CONNECTING
            || thread::Builder::new().spawn(connect).is_err()
        {
            return refuse(503, "too many faces are connecting; try again");
        }
        self.management.connecting += 1;
        Ok(None)
    }

    /// Replies to the `faces/create` that waited for this.
    pub fn face_connected(&mut self, command: &NameBuf, result: Result<FaceInfo, Error>) {
        self.management.connecting -= 1;
        self.reply(command.as_name(), created(result));
    }

    pub(super) fn update_face(&self, sender: &FaceInfo, request: &ControlParameters) -> Outcome {
        let (number, _) = self.subject(sender, request);
        match self.faces.update(number, &options(request)) {
            Ok(face) => Ok(settings(&face)),
            Err(Error::NoSuchFace(_)) => refuse(404, "Specified face does not exist"),
            Err(error) => {
                // nfdc reads from the body which settings were asked for in vain.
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

    pub(super) fn destroy_face(&mut self, request: ControlParameters) -> ControlParameters {
        if let Some(face) = request.face_id.and_then(|number| self.faces.face(number)) {
            self.faces.destroy(face.id.number().into());
            self.rib.remove_face(face.id);
        }
        request
    }
}
