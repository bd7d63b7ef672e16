//! What a wrong URI is told.

use poolcache_devices::open;

#[test]
fn a_wrong_uri_is_told_the_cause_and_the_cure() {
    for (uri, words) in [
        ("eth0", "not a URI"),
        ("dpdk://0", "xdp://IFACE"),
        ("memif://relative", "absolute path"),
        ("memif:///nowhere/s", "directory that exists"),
        ("memif:///nowhere/s?role=master", "server or client"),
        ("memif:///nowhere/s?ring=1000", "power of two"),
        ("memif:///nowhere/s?id=1&id=2", "twice"),
        ("memif:///nowhere/s?id", "NAME=VALUE"),
        ("memif:///nowhere/s?bsize=1", "buffer"),
        ("memif:///nowhere/s?role=client&queues=64&ring=16384&buffer=32768", "4 GiB"),
        ("ether://no-such-if?udp=6363", "vlan, remote, ring"),
        ("ether://no-such-if?vlan=4095", "0 to 4094"),
        ("ether://no-such-if?remote=1:2:3", "02:00:00:00:00:01"),
        ("ether://no-such-if", "ip link"),
        ("xdp://no-such-if?udp=0", "ADDRESS:PORT"),
        ("xdp://no-such-if?queues=2", "1 to 1"),
        ("xdp://no-such-if?udp=6363&remote-udp=10.0.0.1:6363", "remote=MAC"),
    ] {
        let message = open(uri, 1).err().expect(uri).to_string();
        assert!(message.contains(words), "{uri}: {message}");
    }
}

#[test]
fn an_error_does_not_repeat_the_secret() {
    let message = open(&format!("memif:///nowhere/s?secret={}", "sesame".repeat(5)), 1)
        .err()
        .unwrap()
        .to_string();
    assert!(message.contains("23 bytes") && !message.contains("sesame"), "{message}");
}
