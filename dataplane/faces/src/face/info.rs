//! A face as users see it: its settings, a snapshot, and what happens to it.

use std::time::Duration;

use poolcache_tables::{FaceId, LinkType};
use poolcache_wire::MAX_PACKET;
use poolcache_wire::management::{self, FaceEventKind, FacePersistency, FaceScope, face_flags};

use super::Counters;
use crate::{Credentials, FaceUri};

/// The settings of one face. What is `None` keeps its value, or gets its default on a new face.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FaceOptions {
    /// What closes the face. A created face is persistent by default.
    pub persistency: Option<FacePersistency>,
    /// The largest frame to send. Streams have none, and ignore it.
    pub mtu: Option<usize>,
    /// Whether IncomingFaceId and NextHopFaceId are in use. Only a local face may have them.
    pub local_fields: Option<bool>,
    /// Whether a growing queue marks packets.
    pub congestion_marking: Option<bool>,
    /// How long the queue must stay above the threshold before the first mark.
    pub congestion_interval: Option<Duration>,
    /// The threshold, in bytes.
    pub congestion_threshold: Option<u64>,
}

/// A face at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FaceInfo {
    /// Its number, scope and type of link.
    pub id: FaceId,
    /// The far end.
    pub uri: FaceUri,
    /// The near end.
    pub local_uri: FaceUri,
    /// What closes it.
    pub persistency: FacePersistency,
    /// False while it waits for its connection.
    pub up: bool,
    /// The largest frame that it sends; a stream has none.
    pub mtu: Option<usize>,
    /// Whether IncomingFaceId and NextHopFaceId are in use.
    pub local_fields: bool,
    /// Whether a growing queue marks packets.
    pub congestion_marking: bool,
    /// How long the queue must stay above the threshold before the first mark.
    pub congestion_interval: Duration,
    /// The threshold, in bytes.
    pub congestion_threshold: u64,
    /// How much longer it may be silent, if idleness closes it.
    pub expires_in: Option<Duration>,
    /// The peer of an accepted Unix connection.
    pub credentials: Option<Credentials>,
    /// What it has carried.
    pub counters: Counters,
}

impl FaceInfo {
    /// The Flags field of NFD's management protocol.
    pub fn flags(&self) -> u64 {
        (u64::from(self.local_fields) * face_flags::LOCAL_FIELDS)
            | (u64::from(self.congestion_marking) * face_flags::CONGESTION_MARKING)
    }

    /// Its item in the dataset `faces/list`.
    pub fn status(&self) -> management::FaceStatus {
        let counters = self.counters;
        management::FaceStatus {
            face_id: self.id.number().into(),
            uri: self.uri.to_string(),
            local_uri: self.local_uri.to_string(),
            expiration_ms: self.expires_in.map(|left| nanos(left) / 1_000_000),
            scope: if self.id.is_local() { FaceScope::Local } else { FaceScope::NonLocal },
            persistency: self.persistency,
            link_type: match self.id.link_type() {
                LinkType::PointToPoint => management::LinkType::PointToPoint,
                LinkType::MultiAccess => management::LinkType::MultiAccess,
                LinkType::AdHoc => management::LinkType::AdHoc,
            },
            congestion_interval_ns: Some(nanos(self.congestion_interval)),
            congestion_threshold: Some(self.congestion_threshold),
            mtu: Some(self.mtu.unwrap_or(MAX_PACKET) as u64),
            in_interests: counters.in_interests,
            in_data: counters.in_data,
            in_nacks: counters.in_nacks,
            out_interests: counters.out_interests,
            out_data: counters.out_data,
            out_nacks: counters.out_nacks,
            in_bytes: counters.in_bytes,
            out_bytes: counters.out_bytes,
            flags: self.flags(),
        }
    }
}

pub(super) fn nanos(span: Duration) -> u64 {
    span.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Something that happened to a face.
#[derive(Clone, Debug)]
pub struct FaceEvent {
    /// What happened.
    pub kind: FaceEventKind,
    /// The face just after; for one that is destroyed, with its last counters.
    pub face: FaceInfo,
    /// Why it went down or was destroyed, for the log; otherwise empty.
    pub cause: String,
}

impl FaceEvent {
    /// Its item in the stream `faces/events`.
    pub fn notification(&self) -> management::FaceEventNotification {
        let management::FaceStatus {
            face_id,
            uri,
            local_uri,
            scope,
            persistency,
            link_type,
            flags,
            ..
        } = self.face.status();
        let kind = self.kind;
        management::FaceEventNotification {
            kind,
            face_id,
            uri,
            local_uri,
            scope,
            persistency,
            link_type,
            flags,
        }
    }
}
