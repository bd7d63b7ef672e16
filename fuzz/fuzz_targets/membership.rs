//! The envelope of a pool's datagrams: none opens unsigned, and a signed one opens once at most.
#![no_main]

// These are no part of the public interface, so they are compiled in from their source.
#[path = "../../daemon/src/pool/envelope.rs"]
#[allow(unused)]
mod envelope;
#[path = "../../daemon/src/pool/identity.rs"]
#[allow(unused)]
mod identity;

use envelope::{Envelopes, Refusal};
use hmac::{Hmac, Mac};
use identity::Boot;

const SECRET: &[u8] = b"secret";

// Each line is a datagram without its tag.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut ours = Envelopes::new(&[SECRET.to_vec()], Boot([2; 8]));
    for body in input.split(|&byte| byte == b'\n') {
        assert!(ours.open(&[body, &[0; 16]].concat()).is_err());
        let key = Hmac::<sha2::Sha256>::new_from_slice(SECRET).unwrap();
        let signed = [body, &key.chain_update(body).finalize().into_bytes()[..16]].concat();
        if let Ok(opened) = ours.open(&signed) {
            assert!(body.ends_with(opened.message));
            assert_eq!(ours.open(&signed).err(), Some(Refusal::Replay));
        }
    }
});
