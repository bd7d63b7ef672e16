//! Packets and names: whatever parses can be read, printed and rewritten.
#![no_main]

use poolcache_wire::{Interest, NameBuf, Nonce, Packet, Rewrite, peek_name};

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    let _ = str::from_utf8(frame).map(str::parse::<NameBuf>);
    let Ok((_, packet)) = Packet::parse(frame) else { return };
    let name = packet.base_name();
    assert_eq!(peek_name(frame), Some(name.as_bytes()), "it would go to the wrong worker");
    assert_eq!(name.to_string().parse::<NameBuf>().unwrap().as_name(), name);
    match packet {
        Packet::Data(data) => drop((data.content(), data.content_type(), data.final_block())),
        Packet::Interest(interest) | Packet::Nack(interest, _) => {
            let (nonce, first_hint, mut changed) = (Some(Nonce(7)), Some(name), Vec::new());
            Rewrite { nonce, spend_hop: true, drop_hints: 1, first_hint }
                .apply(&interest, &mut changed);
            match Interest::parse(&changed) {
                Ok(again) => assert_eq!((again.name(), again.nonce()), (interest.name(), nonce)),
                Err(error) => assert_eq!(error, poolcache_wire::Error::TooLarge),
            }
        }
    }
});
