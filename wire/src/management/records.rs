//! The management records. Fields are named as in the protocol and listed in wire order.

use super::codec::records;
use super::{FaceEventKind, FacePersistency, FaceScope, LinkType};
use crate::NameBuf;

records! {
    /// The arguments of a command, and the body of its reply.
    ControlParameters = 104 {
        anywhere name: NameBuf = 7,
        anywhere face_id: u64 = 105,
        anywhere uri: String = 114,
        anywhere local_uri: String = 129,
        anywhere origin: u16 = 111,
        anywhere cost: u64 = 106,
        anywhere capacity: u64 = 131,
        anywhere count: u64 = 132,
        anywhere flags: u64 = 108,
        /// The bits of `flags` that count.
        anywhere mask: u64 = 112,
        anywhere strategy: NameBuf = 107,
        anywhere expiration_ms: u64 = 109,
        anywhere persistency: FacePersistency = 133,
        anywhere congestion_interval_ns: u64 = 135,
        /// In bytes.
        anywhere congestion_threshold: u64 = 136,
        anywhere mtu: u64 = 137,
    }

    /// The content of the Data that answers a command. Codes are like those of HTTP.
    ControlResponse = 101 {
        required code: u32 = 102,
        required text: String = 103,
        optional body: ControlParameters = 104,
    }

    /// The dataset `status/general`. Its outer element is the Data's own Content, so a reply holds
    /// what [`encode_fields`](super::Record::encode_fields) writes.
    ForwarderStatus = 21 {
        required version: String = 128,
        /// Since the Unix epoch.
        required start_time_ms: u64 = 129,
        /// Since the Unix epoch.
        required current_time_ms: u64 = 130,
        required name_tree_entries: u64 = 131,
        required fib_entries: u64 = 132,
        required pit_entries: u64 = 133,
        required measurements_entries: u64 = 134,
        required cs_entries: u64 = 135,
        required in_interests: u64 = 144,
        required in_data: u64 = 145,
        required in_nacks: u64 = 151,
        required out_interests: u64 = 146,
        required out_data: u64 = 147,
        required out_nacks: u64 = 152,
        required satisfied_interests: u64 = 153,
        required unsatisfied_interests: u64 = 154,
    }

    /// One item of `faces/list` and `faces/query`.
    FaceStatus = 128 {
        required face_id: u64 = 105,
        required uri: String = 114,
        required local_uri: String = 129,
        optional expiration_ms: u64 = 109,
        required scope: FaceScope = 132,
        required persistency: FacePersistency = 133,
        required link_type: LinkType = 134,
        optional congestion_interval_ns: u64 = 135,
        /// In bytes.
        optional congestion_threshold: u64 = 136,
        optional mtu: u64 = 137,
        required in_interests: u64 = 144,
        required in_data: u64 = 145,
        required in_nacks: u64 = 151,
        required out_interests: u64 = 146,
        required out_data: u64 = 147,
        required out_nacks: u64 = 152,
        required in_bytes: u64 = 148,
        required out_bytes: u64 = 149,
        required flags: u64 = 108,
    }

    /// The argument of `faces/query`.
    FaceQueryFilter = 150 {
        optional face_id: u64 = 105,
        optional uri_scheme: String = 131,
        optional uri: String = 114,
        optional local_uri: String = 129,
        optional scope: FaceScope = 132,
        optional persistency: FacePersistency = 133,
        optional link_type: LinkType = 134,
    }

    /// One item of `faces/channels`: an address that is listened on.
    ChannelStatus = 130 {
        required local_uri: String = 129,
    }

    /// One item of the stream `faces/events`.
    FaceEventNotification = 192 {
        required kind: FaceEventKind = 193,
        required face_id: u64 = 105,
        required uri: String = 114,
        required local_uri: String = 129,
        required scope: FaceScope = 132,
        required persistency: FacePersistency = 133,
        required link_type: LinkType = 134,
        required flags: u64 = 108,
    }

    /// One item of `fib/list`.
    FibEntry = 128 {
        required name: NameBuf = 7,
        repeated next_hops: NextHop = 129,
    }

    /// One face of a [`FibEntry`].
    NextHop = 129 {
        required face_id: u64 = 105,
        required cost: u64 = 106,
    }

    /// One item of `rib/list`.
    RibEntry = 128 {
        required name: NameBuf = 7,
        repeated routes: Route = 129,
    }

    /// One route of a [`RibEntry`].
    Route = 129 {
        required face_id: u64 = 105,
        required origin: u16 = 111,
        required cost: u64 = 106,
        required flags: u64 = 108,
        optional expiration_ms: u64 = 109,
    }

    /// The dataset `cs/info`.
    CsInfo = 128 {
        required capacity: u64 = 131,
        required flags: u64 = 108,
        required entries: u64 = 135,
        required hits: u64 = 129,
        required misses: u64 = 130,
    }

    /// One item of `strategy-choice/list`.
    StrategyChoice = 128 {
        required name: NameBuf = 7,
        required strategy: NameBuf = 107,
    }
}

impl ControlResponse {
    /// Success, with what the command did.
    pub fn ok(body: ControlParameters) -> Self {
        Self { code: 200, text: "OK".into(), body: Some(body) }
    }

    /// A refusal without a body.
    pub fn error(code: u32, text: impl Into<String>) -> Self {
        Self { code, text: text.into(), body: None }
    }
}

impl FaceQueryFilter {
    /// Whether `face` meets every condition. The scheme may be that of either URI.
    pub fn matches(&self, face: &FaceStatus) -> bool {
        fn allows<T: PartialEq>(wanted: &Option<T>, actual: &T) -> bool {
            wanted.as_ref().is_none_or(|wanted| wanted == actual)
        }
        let schemes = [&face.uri, &face.local_uri].map(|uri| uri.split(':').next());
        allows(&self.face_id, &face.face_id)
            && self.uri_scheme.as_deref().is_none_or(|scheme| schemes.contains(&Some(scheme)))
            && allows(&self.uri, &face.uri)
            && allows(&self.local_uri, &face.local_uri)
            && allows(&self.scope, &face.scope)
            && allows(&self.persistency, &face.persistency)
            && allows(&self.link_type, &face.link_type)
    }
}
