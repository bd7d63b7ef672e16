//! memif's control messages.
#![no_main]

/// They are no part of the public interface, so they are compiled in from their source.
#[path = "../../../dataplane/devices/src/memif/message.rs"]
#[allow(unused)]
mod message;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut whole = [0; message::SIZE];
    whole.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
    if let Some(decoded) = message::Message::decode(&whole) {
        assert!(message::Message::decode(&decoded.encode()).is_some());
    }
});
