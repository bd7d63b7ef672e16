//! The authentication of a pool's datagrams: none opens unsigned, and a signed one opens once at
//! most. Then what is inside one: messages, the chunks of snapshots, and erasure logs.
#![no_main]

// These are no part of the public interface, so they are compiled in from their source.
#[path = "../../../tools/daemon/src/pool/auth.rs"]
#[allow(unused)]
mod auth;
#[path = "../../../tools/daemon/src/pool/digest.rs"]
#[allow(unused)]
mod digest;
#[path = "../../../tools/daemon/src/pool/erasure_log.rs"]
#[allow(unused)]
mod erasure_log;
#[path = "../../../tools/daemon/src/pool/identity.rs"]
#[allow(unused)]
mod identity;
#[path = "../../../tools/daemon/src/pool/message.rs"]
#[allow(unused)]
mod message;
#[path = "../../../tools/daemon/src/pool/sync.rs"]
#[allow(unused)]
mod sync;

#[path = "../../../tools/daemon/src/pool/member_state.rs"]
#[allow(unused)]
mod member_state;
// Of the configuration, the modules above need only a member's name.
#[path = "../../../tools/daemon/src/config/member_name.rs"]
#[allow(unused)]
mod config;

use std::time::Duration;

use auth::{Authenticator, Refusal};
use erasure_log::ErasureLog;
use hmac::{Hmac, Mac};
use identity::SessionId;
use message::{Body, Message};
use sync::{SnapshotSync, Topic};

const SECRET: &[u8] = b"secret";

// Each line is taken as a datagram without its tag, as a message, and as an erasure log.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let lines = || input.split(|&byte| byte == b'\n');
    open_datagrams(lines());
    exchange_chunks(lines());
    merge_logs(lines());
});

fn open_datagrams<'a>(bodies: impl Iterator<Item = &'a [u8]>) {
    let mut ours = Authenticator::new(&[SECRET.to_vec()], SessionId([2; 8]));
    for body in bodies {
        assert!(ours.open(&[body, &[0; 16]].concat()).is_err());
        let key = Hmac::<sha2::Sha256>::new_from_slice(SECRET).unwrap();
        let signed = [body, &key.chain_update(body).finalize().into_bytes()[..16]].concat();
        if let Ok(opened) = ours.open(&signed) {
            assert!(body.ends_with(opened.message));
            assert_eq!(ours.open(&signed).err(), Some(Refusal::Replay));
        }
    }
}

fn exchange_chunks<'a>(messages: impl Iterator<Item = &'a [u8]>) {
    let (mut snapshots, now) = (SnapshotSync::default(), Duration::ZERO);
    snapshots.publish(Topic::Routes, 1.into(), vec![7; 3000].into());
    for Message { from, body } in messages.filter_map(|bytes| postcard::from_bytes(bytes).ok()) {
        let from = (from, SessionId([1; 8]));
        snapshots.want(from, Topic::Erasures, 2.into(), now);
        match body {
            Body::ChunkRequest(request) => assert!(snapshots.chunks(request).len() <= 3),
            Body::Chunk(chunk) => drop(snapshots.take_chunk(from, chunk, now)),
            _ => {}
        }
        snapshots.requests(now);
    }
}

/// Whatever a member has merged, another can take its log.
fn merge_logs<'a>(logs: impl Iterator<Item = &'a [u8]>) {
    let mut ours = ErasureLog::default();
    for log in logs {
        ours.issue(poolcache_wire::NameBuf::new(), 1, 1);
        ours.merge(log, 1, 1);
    }
    let mut theirs = ErasureLog::default();
    assert!(theirs.merge(&ours.encode(), 1, 2).is_some());
}
