//! Finds members that are sent packets and send none back, from their faces' counters. The gossip
//! thread then probes them out of turn.

use std::collections::HashMap;
use std::net::SocketAddr;

use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceUri, Faces};

pub struct SilenceDetector {
    faces: Faces,
    /// The bytes sent on each face and those received, at the last call of `find`.
    watched: HashMap<FaceId, (u64, u64)>,
}

impl SilenceDetector {
    pub fn new(faces: Faces) -> Self {
        Self { faces, watched: HashMap::new() }
    }

    pub fn watch(&mut self, members: Vec<FaceId>) {
        let counts = |face| (face, self.watched.get(&face).copied().unwrap_or_default());
        self.watched = members.into_iter().map(counts).collect();
    }

    /// The members that were sent packets since the last call, and have sent none.
    pub fn find(&mut self) -> Vec<SocketAddr> {
        let silent = |(id, last): (&FaceId, &mut (u64, u64))| {
            let face = self.faces.face(id.number().into())?;
            let (sent, received) = (face.counters.out_bytes, face.counters.in_bytes);
            let (sent_before, received_before) = std::mem::replace(last, (sent, received));
            match face.uri {
                FaceUri::Udp(address) if sent > sent_before && received == received_before => {
                    Some(address)
                }
                _ => None,
            }
        };
        self.watched.iter_mut().filter_map(silent).collect()
    }
}
