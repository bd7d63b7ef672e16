//! Ethernet, VLAN, IP and UDP headers: the sender of whatever is accepted can read an answer.
#![no_main]

// These are no part of the public interface, so they are compiled in from their source.
#[path = "../../../dataplane/devices/src/nic/checksum.rs"]
mod checksum;
#[path = "../../../dataplane/devices/src/nic/framing.rs"]
#[allow(unused)]
mod framing;

use framing::{Endpoint, Headers, UdpPort};
use poolcache_devices::{DropReason, Mac, Peer, SendError, Station};

fn endpoint(mac: Mac, port: u16) -> Endpoint {
    Endpoint { mac, mtu: 9000, vlan: None, udp: Some(UdpPort { address: None, port }) }
}

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    let ours = endpoint(Mac([2, 0, 0, 0, 0, 1]), 6363);
    let Ok(got) = ours.parse(frame, 0) else { return };
    let sender = match got.peer {
        Peer::Ether(via) => endpoint(via.mac, 0),
        Peer::Udp { via, remote, .. } => endpoint(via.mac, remote.port()),
        Peer::Memif => unreachable!("a frame from a NIC has a station"),
    };
    let mut headers = Headers::new();
    let parts = got.payload.split_at(got.payload.len() / 2);
    ours.write_headers(&mut headers, &got.peer, parts.into()).unwrap();
    let answer = [&headers, got.payload].concat();
    assert_eq!(sender.parse(&answer, 0).unwrap().payload, got.payload);
});
