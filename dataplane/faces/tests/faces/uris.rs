use poolcache_faces::FaceUri;

#[test]
fn every_spelling_prints_in_a_canonical_form_that_reads_back() {
    for (text, canonical) in [
        ("udp://127.0.0.1", "udp4://127.0.0.1:6363"),
        (" UDP4://localhost:7000/\r\n", "udp4://127.0.0.1:7000"),
        ("udp6://localhost", "udp6://[::1]:6363"),
        ("udp://[0:0::1]:1", "udp6://[::1]:1"),
        ("udp://[::ffff:127.0.0.1]", "udp4://127.0.0.1:6363"),
        ("udp://[fe80::1%lo]", "udp6://[fe80::1%1]:6363"),
        ("udp://224.0.23.170?dev=eth0", "udp4://224.0.23.170:56363?dev=eth0"),
        ("tcp://0.0.0.0:0", "tcp4://0.0.0.0:0"),
        ("ws://127.0.0.1/", "ws://127.0.0.1:9696"),
        ("unix:///run/nfd/nfd.sock", "unix:///run/nfd/nfd.sock"),
        ("unix:///my files/a &b", "unix:///my files/a &b"),
        ("fd://7", "fd://7"),
        ("ether://[01:00:5E:00:17:AA]", "ether://[01:00:5e:00:17:aa]"),
        ("ether://eth0", "ether://eth0"),
        ("xdp://eth0?vlan=7&udp=6363", "xdp://eth0?udp=6363&vlan=7"),
        ("memif:///run/m.sock?secret=hush&role=server", "memif:///run/m.sock?id=0&role=server"),
    ] {
        assert_eq!(text.parse::<FaceUri>().unwrap().to_string(), canonical);
        assert_eq!(canonical.parse::<FaceUri>().unwrap().to_string(), canonical);
    }
}

#[test]
fn a_wrong_uri_is_refused_with_the_cure() {
    let long = format!("unix:///{}", "x".repeat(107));
    for (text, cure) in [
        ("127.0.0.1:6363", "udp://127.0.0.1:6363"),
        ("http://127.0.0.1", "scheme"),
        ("udp://::1", "brackets"),
        ("udp://127.0.0.1:65536", "port"),
        ("udp://127.0.0.1:+1", "port"),
        ("udp://:6363", "host is missing"),
        ("udp6://127.0.0.1", "IP version"),
        ("udp://host.invalid", "no IP address"),
        ("udp://127.0.0.1?dev=lo", "multicast"),
        ("tcp://127.0.0.1?mtu=1", "unknown"),
        ("tcp://127.0.0.1?secret=hush", "unknown"),
        ("unix:///a ?", "space"),
        ("dev://eth0\u{a0}/", "space"),
        ("memif:///m?role=server &id=1", "space"),
        ("unix://nfd.sock", "three slashes"),
        ("unix:///a\u{1b}[0m", "control"),
        (&long, "107"),
        ("xdp://", "interface"),
        ("memif:///m?id=1&id=2&secret=hush", "repeated"),
    ] {
        let error = text.parse::<FaceUri>().unwrap_err().to_string();
        assert!(
            error.contains(cure) && !error.contains(['\u{1b}']) && !error.contains("hush"),
            "{error}"
        );
    }
}

#[test]
fn a_station_or_group_joins_with_its_interface() {
    let through = |far: &str, near: &str| {
        far.parse::<FaceUri>().unwrap().through(&near.parse().unwrap()).map(|uri| uri.to_string())
    };
    assert_eq!(
        through("ether://[02:00:00:00:00:01]", "dev://eth0").unwrap(),
        "ether://eth0?remote=02:00:00:00:00:01"
    );
    assert_eq!(
        through("udp4://224.0.23.170", "dev://eth0").unwrap(),
        "udp4://224.0.23.170:56363?dev=eth0"
    );
    assert_eq!(through("udp4://127.0.0.1", "dev://eth0"), None);
}
