//! The envelope of a pool's datagrams: none opens unsigned, and a signed one opens once at most.
//! Then what is inside one: messages, the pages of documents, and records of erasures.
#![no_main]

// These are no part of the public interface, so they are compiled in from their source.
#[path = "../../../tools/daemon/src/pool/sync.rs"]
#[allow(unused)]
mod sync;
#[path = "../../../tools/daemon/src/pool/auth.rs"]
#[allow(unused)]
mod auth;
#[path = "../../../tools/daemon/src/pool/erasure_log.rs"]
#[allow(unused)]
mod erasure_log;
#[path = "../../../tools/daemon/src/pool/identity.rs"]
#[allow(unused)]
mod identity;
#[path = "../../../tools/daemon/src/pool/message.rs"]
#[allow(unused)]
mod message;
#[path = "../../../tools/daemon/src/pool/digest.rs"]
#[allow(unused)]
mod digest;

/// Stands in for the daemon's module, of which messages need only some counters.
mod status {
    pub type MemberCounters = [u64; 4];
}

use std::time::Duration;

use sync::{Documents, Topic};
use auth::{Envelopes, Refusal};
use erasure_log::Erasures;
use hmac::{Hmac, Mac};
use identity::Boot;
use message::{Body, Message};

const SECRET: &[u8] = b"secret";

// Each line is taken as a datagram without its tag, as a message, and as a record of erasures.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let lines = || input.split(|&byte| byte == b'\n');
    open_envelopes(lines());
    exchange_pages(lines());
    merge_erasures(lines());
});

fn open_envelopes<'a>(bodies: impl Iterator<Item = &'a [u8]>) {
    let mut ours = Envelopes::new(&[SECRET.to_vec()], Boot([2; 8]));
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

fn exchange_pages<'a>(messages: impl Iterator<Item = &'a [u8]>) {
    let (mut documents, now) = (Documents::default(), Duration::ZERO);
    documents.publish(Topic::Routes, 1.into(), vec![7; 3000].into());
    for Message { from, body } in messages.filter_map(|bytes| postcard::from_bytes(bytes).ok()) {
        let from = (from, Boot([1; 8]));
        documents.want(from, Topic::Erasures, 2.into(), now);
        match body {
            Body::PageRequest(request) => assert!(documents.pages(request).len() <= 3),
            Body::Page(page) => drop(documents.take_page(from, page, now)),
            _ => {}
        }
        documents.requests(now);
    }
}

/// Whatever a member has merged, another can take its record.
fn merge_erasures<'a>(records: impl Iterator<Item = &'a [u8]>) {
    let mut ours = Erasures::default();
    for record in records {
        ours.issue(poolcache_wire::NameBuf::new(), 1, 1);
        ours.merge(record, 1, 1);
    }
    let mut theirs = Erasures::default();
    assert!(theirs.merge(&ours.encode(), 1, 2).is_some());
}
