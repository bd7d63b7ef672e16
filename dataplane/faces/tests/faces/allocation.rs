//! Faces allocate nothing for a packet.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use poolcache_dataplane::{Output, Recall};
use poolcache_faces::FaceOptions;
use poolcache_heap::allocations;
use poolcache_wire::LinkHeader;

use crate::rig::{TIMEOUT, data, interest, on_both_drivers};

#[test]
fn steady_traffic_allocates_nothing() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let ((peer, udp), (mut client, _)) = (rig.peer(listener, 20), rig.client());
        rig.faces
            .update(udp.number().into(), &FaceOptions { mtu: Some(1400), ..Default::default() })
            .unwrap();
        let (interest, data, mut sink) = (interest(1), data(1, 3000), vec![0; 1 << 16]);
        let header = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
        let (reactor, deadline) = (&mut rig.reactors[0], Instant::now() + TIMEOUT);
        let mut allocations_in = |rounds| {
            let before = allocations();
            for _ in 0..rounds {
                peer.send(&interest).unwrap();
                client.write_all(&interest).unwrap();
                let mut count = 0;
                while count < 2 && Instant::now() < deadline {
                    let polled = reactor.poll(Duration::ZERO, |frames, output| {
                        for frame in frames {
                            output.send(frame.face, &header, &data, frame.face);
                            #[allow(unsafe_code)]
                            // SAFETY: the packet outlasts the reactor's work.
                            unsafe {
                                output.lend(frame.face, &header, &data, frame.face);
                            }
                        }
                        output.recall(Recall::All);
                    });
                    count += polled.unwrap();
                }
                reactor.flush();
                assert!(client.read(&mut sink).unwrap() > data.len());
                while peer.recv(&mut sink).is_ok() {}
            }
            allocations() - before
        };
        assert!(allocations_in(200) > 0, "the first packets make the buffers");
        assert_eq!(allocations_in(1000), 0);
    });
}
