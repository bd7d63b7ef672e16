//! A WebSocket server's stream: what it yields does not depend on how reads cut it.
#![no_main]

/// It is no part of the public interface, so it is compiled in from its source.
#[path = "../../../dataplane/faces/src/websocket/mod.rs"]
#[allow(unused)]
mod websocket;

use websocket::{End, WebSocket};

fn payload(stream: &[u8], read_len: usize) -> (Vec<u8>, Option<End>) {
    let (mut server, mut payload) = (WebSocket::server(), Vec::new());
    for read in stream.chunks(read_len) {
        let (mut bytes, mut reply) = (read.to_vec(), Vec::new());
        let (len, end) = server.unwrap(&mut bytes, &mut reply);
        assert!(reply.len() < 1024);
        payload.extend(&bytes[..len]);
        if end.is_some() {
            return (payload, end);
        }
    }
    (payload, None)
}

// The first byte is the length of a read, less one.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [read_len, ref stream @ ..] = *input else { return };
    assert_eq!(payload(stream, usize::from(read_len) + 1), payload(stream, usize::MAX));
});
