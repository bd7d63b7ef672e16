use std::process::Command;

use poolcache_dataplane::{FaceId, LinkType};
use poolcache_faces::{Error, FaceDrop, FaceOptions, FaceUri};
use poolcache_wire::LinkHeader;
use poolcache_wire::management::{FaceEventKind, FacePersistency};

use crate::rig::{Rig, TIMEOUT, data, framed, interest, on_both_drivers, reassembled};

fn uri(text: &str) -> FaceUri {
    text.parse().unwrap()
}

/// Sends an Interest from `caller`, and returns the face that it arrives on.
fn send_interest(caller: &mut Rig, face: FaceId, rig: &mut Rig) -> FaceId {
    caller.send(face, &interest(1));
    caller.turn();
    let got = rig.next();
    assert_eq!(got.bytes, interest(1));
    got.face
}

#[test]
fn a_memif_face_is_local_and_follows_its_peer_up_and_down() {
    on_both_drivers(|mut rig| {
        let memif = uri(&format!("memif://{}/memif.sock", rig.dir.path().display()));
        rig.faces.listen(&memif).unwrap();
        let face = rig.faces.maintain(&memif, &FaceOptions::default()).unwrap();
        assert!(face.id.is_local() && !face.up && rig.faces.count() == 1);
        rig.send(face.id, &interest(0));
        rig.await_drops(FaceDrop::FaceDown, 1);
        for _ in 0..2 {
            let mut caller = rig.sibling();
            let calling = caller.faces.create(&memif, &FaceOptions::default()).unwrap().id;
            caller.event(FaceEventKind::Up);
            rig.event(FaceEventKind::Up);
            assert_eq!(send_interest(&mut caller, calling, &mut rig), face.id);

            let token = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
            rig.send_under(face.id, &token, &data(1, 8000));
            rig.turn();
            assert!(caller.next().bytes == framed(&token, &data(1, 8000)));
            caller.faces.destroy(calling.number().into());
            caller.turn();
            assert_eq!(rig.event(FaceEventKind::Down).face.id, face.id);
        }
    });
}

#[test]
fn a_frame_on_a_memif_ends_the_sleep() {
    on_both_drivers(|mut rig| {
        let memif = uri(&format!("memif://{}/memif.sock", rig.dir.path().display()));
        rig.faces.listen(&memif).unwrap();
        let config = poolcache_faces::Config { io: rig.faces.io(), ..Default::default() };
        let (answers, answered) = crossbeam_channel::unbounded();
        // A long burst makes the worker stop watching the ring, until it next sleeps.
        let bursts = || (0..100).map(|round| if round % 10 == 1 { 700 } else { 1 });
        let caller = std::thread::spawn(move || {
            let mut caller = Rig::new(poolcache_faces::Faces::start(config).unwrap());
            let face = caller.faces.create(&memif, &FaceOptions::default()).unwrap().id;
            caller.event(FaceEventKind::Up);
            for burst in bursts() {
                (0..burst).for_each(|number| caller.send(face, &interest(number as _)));
                caller.turn();
                assert_eq!(answered.iter().take(burst).count(), burst);
            }
        });
        // The supervisor wakes a worker with devices once a second, which is too slow for this.
        let deadline = std::time::Instant::now() + TIMEOUT;
        let mut count = 0;
        while count < bursts().sum() {
            count += rig.reactors[0]
                .poll(TIMEOUT, |frames, _| frames.iter().for_each(|_| answers.send(()).unwrap()))
                .unwrap();
            assert!(std::time::Instant::now() < deadline);
        }
        caller.join().unwrap();
    });
}

/// Runs the calling test again in a network namespace of its own, with the veth pair `va` and `vb`.
/// True in there.
fn in_namespace(test: &str) -> bool {
    if std::env::var_os("POOLCACHE_TEST_NAMESPACE").is_some() {
        return true;
    }
    let setup = "ip link add va address 02:00:00:00:00:0a numrxqueues 1 numtxqueues 1 type veth \
        peer name vb address 02:00:00:00:00:0b numrxqueues 1 numtxqueues 1 \
        && ip link set va up && ip link set vb up && ip link set lo mtu 1500 up && exec \"$@\"";
    let mut command = Command::new("unshare");
    command.args(["--net", "sh", "-c", setup, "sh"]).arg(std::env::current_exe().unwrap());
    let output = command
        .args(["--ignored", "--exact", test])
        .env("POOLCACHE_TEST_NAMESPACE", "1")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(text.contains("1 passed"), "{text}");
    false
}

#[test]
#[ignore = "needs root"]
fn ethernet_has_a_face_for_the_group_and_one_for_each_station() {
    if !in_namespace("devices::ethernet_has_a_face_for_the_group_and_one_for_each_station") {
        return;
    }
    for scheme in ["ether", "xdp"] {
        on_both_drivers(|mut rig| {
            rig.faces.listen(&uri(&format!("{scheme}://va"))).unwrap();
            let mut caller = rig.sibling();
            let create = |text: &str| caller.faces.create(&uri(text), &FaceOptions::default());
            let group = create("ether://vb").unwrap().id;
            let station = create("ether://vb?remote=02:00:00:00:00:0a").unwrap().id;
            assert!(matches!(create("ether://vb?remote=01:00:5e:00:17:aa"), Err(Error::Exists(_))));
            assert_eq!(
                send_interest(&mut caller, group, &mut rig).link_type(),
                LinkType::MultiAccess
            );

            let face = send_interest(&mut caller, station, &mut rig);
            let info = rig.faces.face(face.number().into()).unwrap();
            assert_eq!(
                (info.uri, info.local_uri),
                (uri("ether://[02:00:00:00:00:0b]"), uri("dev://va"))
            );
            assert_eq!((info.persistency, info.mtu), (FacePersistency::OnDemand, Some(1500)));
            rig.send(face, &data(1, 8000));
            rig.turn();
            let fragments = caller.receive(6);
            assert!(fragments.iter().all(|got| got.face == station));
            assert!(reassembled(fragments.into_iter().map(|got| got.bytes)) == data(1, 8000));

            rig.faces.destroy(256);
            assert_eq!((rig.faces.count(), rig.faces.channels()), (0, vec![]));
        });
    }
}

#[test]
#[ignore = "needs root"]
fn datagrams_above_the_path_mtu_arrive_although_offload_refuses_them() {
    if !in_namespace("devices::datagrams_above_the_path_mtu_arrive_although_offload_refuses_them") {
        return;
    }
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (peer, face) = rig.peer(listener, 1);
        for _ in 0..2 {
            (0..4).for_each(|number| rig.send(face, &data(number, 4000)));
            assert!((0..4).all(|number| rig.datagram(&peer) == data(number, 4000)));
        }
        assert_eq!(rig.dropped(FaceDrop::SendFailed), 0);
    });
}
