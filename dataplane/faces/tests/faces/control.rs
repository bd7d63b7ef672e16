use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::time::{Duration, Instant};

use poolcache_dataplane::FaceId;
use poolcache_faces::{Config, Error, FaceDrop, FaceOptions, FaceUri, Faces};
use poolcache_wire::management::FacePersistency;

use crate::rig::{TIMEOUT, interest, on_both_drivers};

#[test]
fn a_port_in_use_is_an_error_with_its_cause_even_between_two_forwarders() {
    on_both_drivers(|rig| {
        for scheme in ["udp", "tcp", "ws"] {
            let taken =
                rig.faces.listen(&format!("{scheme}://127.0.0.1:0").parse().unwrap()).unwrap();
            let error = rig.sibling().faces.listen(&taken).unwrap_err().to_string();
            assert!(
                error.contains(&taken.to_string()) && error.contains("already in use"),
                "{error}"
            );
        }
        assert_eq!(rig.faces.channels().len(), 3);
    });
}

#[test]
fn a_udp_port_is_free_as_soon_as_its_faces_are_dropped() {
    on_both_drivers(|mut rig| {
        // An address that no other test uses, so that none takes the port meanwhile.
        let listener = rig.listen("udp://127.0.63.63:0");
        let _peers: Vec<_> = (0..30).map(|_| rig.peer(listener, 10)).collect();
        rig.turn();
        drop((rig.faces, rig.reactors));
        std::net::UdpSocket::bind(listener).unwrap();
    });
}

#[test]
fn a_stale_socket_file_is_replaced_and_a_live_one_or_another_file_is_not() {
    on_both_drivers(|rig| {
        let path = rig.dir.path().join("nfd.sock");
        std::fs::write(&path, "precious").unwrap();
        assert!(rig.faces.listen(&rig.unix_uri()).unwrap_err().to_string().contains("no socket"));
        std::fs::remove_file(&path).unwrap();

        let live = UnixListener::bind(&path).unwrap();
        assert!(rig.faces.listen(&rig.unix_uri()).unwrap_err().to_string().contains("in use"));
        drop(live);
        rig.faces.listen(&rig.unix_uri()).unwrap();
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o666);
        drop(rig.faces);
        assert!(!path.exists());
    });
}

#[test]
fn a_waker_ends_a_sleep_whether_it_comes_before_or_during_it() {
    on_both_drivers(|mut rig| {
        let started = Instant::now();
        rig.faces.waker(0).wake();
        rig.reactors[0].poll(TIMEOUT, |_, _| {}).unwrap();
        for _ in 0..3 {
            let waker = rig.reactors[0].waker();
            let thread = std::thread::spawn(move || {
                std::thread::sleep(Duration::from_millis(10));
                waker.wake();
            });
            rig.reactors[0].poll(TIMEOUT, |_, _| {}).unwrap();
            thread.join().unwrap();
        }
        assert!(started.elapsed() < TIMEOUT);
    });
}

#[test]
fn an_idle_reactor_sleeps_out_its_time() {
    on_both_drivers(|mut rig| {
        let _client = rig.client();
        let listener = rig.listen("udp://127.0.0.1:0");
        let _peer = rig.peer(listener, 20);
        let (started, mut polls) = (Instant::now(), 0);
        while started.elapsed() < Duration::from_millis(200) {
            rig.reactors[0].poll(Duration::from_millis(100), |_, _| {}).unwrap();
            polls += 1;
        }
        assert!(polls < 10, "{polls}");
    });
}

#[test]
fn injected_frames_come_from_management_and_are_bounded() {
    on_both_drivers(|mut rig| {
        assert_eq!((0..5000).filter(|&number| rig.faces.inject(interest(number))).count(), 4096);
        assert_eq!(rig.dropped(FaceDrop::InjectionFull), 5000 - 4096);
        let got = rig.receive(4096);
        assert!(
            (0..)
                .zip(got)
                .all(|(n, got)| got.face == FaceId::MANAGEMENT && got.bytes == interest(n))
        );
    });
}

#[test]
fn a_refused_update_changes_nothing() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (_peer, _client) = (rig.peer(listener, 1), rig.client());
        let persistency = Some(FacePersistency::Permanent);
        let options =
            FaceOptions { persistency, local_fields: Some(true), ..FaceOptions::default() };
        for number in [256, 257] {
            assert!(matches!(rig.faces.update(number, &options), Err(Error::Setting(_))));
            let face = rig.faces.face(number).unwrap();
            assert_eq!((face.persistency, face.local_fields), (FacePersistency::OnDemand, false));
        }
        assert!(matches!(rig.faces.update(256 + (1 << 32), &options), Err(Error::NoSuchFace(_))));
    });
}

#[test]
fn what_cannot_be_a_face_is_refused_with_the_reason() {
    let faces = Faces::start(Config::default()).unwrap().faces;
    for (uri, reason) in [
        ("fd://3", "cannot be connected to"),
        ("udp://127.0.0.1:0", "names no peer"),
        ("udp://239.255.23.170", "?dev="),
        ("udp://239.255.23.170?dev=absent0", "no network interface"),
        ("memif:///absent/memif.sock?colour=red", "colour"),
    ] {
        let error =
            faces.create(&uri.parse::<FaceUri>().unwrap(), &FaceOptions::default()).unwrap_err();
        assert!(error.to_string().contains(reason), "{uri}: {error}");
    }
    assert_eq!(faces.count(), 0);
    assert!(Faces::start(Config { workers: 0, ..Config::default() }).is_err());
}
