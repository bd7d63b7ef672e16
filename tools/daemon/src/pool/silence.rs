//! Notices a member that is sent packets and sends none, from the counters of its face.

use std::collections::HashMap;
use std::net::SocketAddr;

use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceUri, Faces};

pub struct Silence {
    faces: Faces,
    /// The bytes sent on each face and those received, at the last look.
    watched: HashMap<FaceId, (u64, u64)>,
}

impl Silence {
    pub fn new(faces: Faces) -> Self {
        Self { faces, watched: HashMap::new() }
    }

    pub fn watch(&mut self, members: Vec<FaceId>) {
        let counts = |face| (face, self.watched.get(&face).copied().unwrap_or_default());
        self.watched = members.into_iter().map(counts).collect();
    }

    /// The members that were asked since the last call, and have not answered since.
    pub fn find(&mut self) -> Vec<SocketAddr> {
        let silent = |(id, last): (&FaceId, &mut (u64, u64))| {
            let face = self.faces.face(id.number().into())?;
            let (sent, answers) = (face.counters.out_bytes, face.counters.in_bytes);
            let (sent_before, answers_before) = std::mem::replace(last, (sent, answers));
            match face.uri {
                FaceUri::Udp(address) if sent > sent_before && answers == answers_before => {
                    Some(address)
                }
                _ => None,
            }
        };
        self.watched.iter_mut().filter_map(silent).collect()
    }
}
