//! AF_XDP and AF_PACKET on a veth pair, `near` and `far`, in a namespace of the test's own.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::Duration;

use poolcache_devices::{DropReason, Mac, Peer, Queue, SendError, Station, open};

use crate::support::*;

const NEAR: &str = "02:00:00:00:00:01";
const FAR: &str = "02:00:00:00:00:02";

pub fn ip(arguments: &str) -> String {
    let output = Command::new("ip").args(arguments.split(' ')).output().expect("ip is on PATH");
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Moves this thread, and so the processes that it starts, to a new namespace with the pair.
pub fn veth(queues: usize, mtu: usize) {
    #[allow(unsafe_code)]
    // SAFETY: it takes no pointer, and changes only which network this thread sees.
    let result = unsafe { libc::unshare(libc::CLONE_NEWNET) };
    assert_eq!(result, 0, "this test needs root");
    pair("near", "far", queues, mtu);
}

pub fn pair(near: &str, far: &str, queues: usize, mtu: usize) {
    let shape = format!("numrxqueues {queues} numtxqueues {queues} mtu {mtu}");
    ip(&format!(
        "link add name {near} address {NEAR} {shape} type veth peer name {far} address {FAR} {shape}"
    ));
    for end in [near, far] {
        ip(&format!("link set {end} up"));
    }
    let has_carrier = |end: &&str| ip(&format!("link show {end}")).contains("state UP");
    until("there is a carrier", || [near, far].iter().all(has_carrier));
}

pub fn one(uri: &str) -> Queue {
    open(uri, 1).unwrap().remove(0)
}

fn station(mac: &str, vlan: u16) -> Peer {
    Peer::Ether(Station { mac: mac.parse().unwrap(), vlan })
}

fn refusal(uri: &str, workers: usize) -> String {
    open(uri, workers).err().expect(uri).to_string()
}

#[test]
#[ignore = "needs root"]
fn every_kind_of_device_talks_to_every_other_up_to_the_mtu() {
    let kinds = [("xdp", ""), ("xdp", "mode=generic"), ("ether", "")];
    for mtu in [1500, 9000] {
        for ((near, first), (far, second)) in
            kinds.into_iter().flat_map(|near| kinds.map(|far| (near, far)))
        {
            for vlan in [0, 7] {
                println!("{near} {first} to {far} {second}, MTU {mtu}, VLAN {vlan}");
                veth(1, mtu);
                let mut near = one(&format!("{near}://near?ring=64&vlan={vlan}&{first}"));
                let mut far = one(&format!("{far}://far?ring=64&{second}"));
                exchange(&mut near, &mut far, (61..mtu).step_by(mtu / 150).chain([mtu]));
                send(&mut near, b"\x05\x01x");
                assert_eq!(receive(&mut far), (b"\x05\x01x".to_vec(), station(NEAR, vlan)));
                assert_eq!(
                    near.tx.send(&near.remote, &[0], &vec![0; mtu]),
                    Err(SendError::TooLarge)
                );
                assert_eq!(near.tx.send(&Peer::Memif, &[], &[0]), Err(SendError::Unreachable));
                assert_eq!(near.rx.drops().total() + far.rx.drops().total(), 0);
            }
        }
    }
}

#[test]
#[ignore = "needs root"]
fn frames_for_other_hosts_and_vlans_are_not_delivered() {
    for kind in ["xdp", "ether"] {
        veth(1, 1500);
        let (mut near, mut far) = (one(&format!("{kind}://near?vlan=7")), one("ether://far"));
        for unknown_peer in [station(NEAR, 0), station(NEAR, 8), station("02:00:00:00:00:09", 7)] {
            send_to(&mut far, unknown_peer, &packet(0, 100));
        }
        send_to(
            &mut far,
            Peer::Ether(Station { mac: Mac::NDN_MULTICAST, vlan: 7 }),
            &packet(1, 100),
        );
        until("the group's frame has come", || {
            let burst = near.rx.receive();
            assert!(burst.iter().all(|frame| frame.multicast && frame.bytes == packet(1, 100)));
            !burst.is_empty()
        });
        // The XDP program leaves them to the kernel.
        assert_eq!(near.rx.drops()[DropReason::NotForUs], if kind == "xdp" { 0 } else { 3 });
    }
}

#[test]
#[ignore = "needs root"]
fn udp_is_exchanged_with_a_kernel_socket() {
    for (ours, theirs, prefix) in
        [("10.0.0.1", "10.0.0.2", "24"), ("[fd00::1]", "[fd00::2]", "64 nodad")]
    {
        for option in ["6363".to_owned(), format!("{ours}:6363")] {
            veth(1, 1500);
            ip(&format!("address add {}/{prefix} dev far", theirs.trim_matches(['[', ']'])));
            ip(&format!("neighbour add {} lladdr {NEAR} dev far", ours.trim_matches(['[', ']'])));
            let mut near = one(&format!("xdp://near?udp={option}"));
            let socket = UdpSocket::bind(format!("{theirs}:0")).unwrap();
            socket.set_read_timeout(Some(TIMEOUT)).unwrap();
            socket.connect(format!("{ours}:6363")).unwrap();
            for len in [1, 100, 1001, 1452] {
                socket.send(&packet(0, len)).unwrap();
                let (bytes, peer) = receive(&mut near);
                assert_eq!(bytes, packet(0, len));
                assert!(peer.to_string().ends_with(&socket.local_addr().unwrap().to_string()));
                // The kernel checks our headers and checksums.
                send_to(&mut near, peer, &packet(1, len));
                let mut answer = [0; 2000];
                let received = socket.recv(&mut answer).unwrap();
                assert_eq!(answer[..received], packet(1, len));
            }
        }
    }
}

#[test]
#[ignore = "needs root"]
fn other_udp_ports_stay_with_the_kernel() {
    veth(1, 1500);
    ip("address add 10.0.0.1/24 dev near");
    let mut near = one("xdp://near?udp=6363");
    let socket = UdpSocket::bind("10.0.0.1:7000").unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut far =
        one(&format!("xdp://far?udp=10.0.0.2:6363&remote={NEAR}&remote-udp=10.0.0.1:7000"));
    send(&mut far, b"not NDN");
    assert_eq!(socket.recv(&mut [0; 100]).unwrap(), 7);
    assert!(drain(&mut near).is_empty());
    assert_eq!(near.rx.drops().total(), 0);
}

#[test]
#[ignore = "needs root"]
fn with_several_workers_each_frame_arrives_once() {
    for (kind, queues, options) in [("xdp", 3, ""), ("xdp", 1, "queues=1"), ("ether", 1, "")] {
        veth(queues, 1500);
        let mut ends =
            ["near", "far"].map(|end| open(&format!("{kind}://{end}?{options}"), 3).unwrap());
        let sent: Vec<_> = (0..90).map(|seed| packet(seed, 100)).collect();
        sent.iter().enumerate().for_each(|(n, packet)| send(&mut ends[0][n % 3], packet));
        assert!(collect(&mut ends[1], sent.len()) == sent, "{kind} {options}");
        assert!(ends.iter_mut().flatten().all(|queue| drain(queue).is_empty()));
    }
}

#[test]
#[ignore = "needs root"]
fn overflow_is_counted_on_both_sides() {
    for kind in ["xdp", "ether"] {
        veth(1, 1500);
        let (mut near, mut far) =
            (one(&format!("{kind}://near?ring=64")), one(&format!("{kind}://far?ring=64")));
        (0..64).for_each(|_| near.tx.send(&near.remote, &[], &packet(0, 100)).unwrap());
        assert_eq!(near.tx.send(&near.remote, &[], &packet(0, 100)), Err(SendError::Full));
        until("there is room", || {
            near.tx.flush();
            near.tx.send(&near.remote, &[], &packet(0, 100)).is_ok()
        });
        near.tx.flush();
        until("the frame too many is counted", || far.rx.drops()[DropReason::ReceiveFull] == 1);
        assert_eq!(collect(std::slice::from_mut(&mut far), 64).len(), 64);
    }
}

#[test]
#[ignore = "needs root"]
fn a_link_that_goes_down_lets_workers_sleep_and_comes_back() {
    for kind in ["xdp", "ether"] {
        veth(1, 1500);
        let (mut near, mut far) = (one(&format!("{kind}://near")), one("ether://far"));
        ip("link set near down");
        assert!(!is_up(&near));
        send(&mut near, &packet(0, 100));
        assert!(near.rx.arm() && !readable(&near, Duration::ZERO));
        near.rx.disarm();
        ip("link set near up");
        until("the link is up", || is_up(&near) && is_up(&far));
        send(&mut near, &packet(1, 100));
        // The frame from the outage is either late or counted.
        let lost = near.tx.drops().total() as usize;
        assert_eq!(collect(std::slice::from_mut(&mut far), 2 - lost).last(), Some(&packet(1, 100)));
        exchange(&mut far, &mut near, [100]);
    }
}

#[test]
#[ignore = "needs root"]
fn set_up_errors_name_their_cure() {
    veth(2, 1500);
    assert!(refusal("xdp://near", 1).contains("ethtool -L near rx 1 tx 1"));
    assert!(refusal("xdp://near", 3).contains("add queues=2"));
    assert!(refusal("xdp://near?mode=zero-copy", 2).contains("mode=auto"));
    let first = open("xdp://near", 2).unwrap();
    assert!(first[1].rx.describe().contains("copy mode"));
    assert!(refusal("xdp://near", 2).contains("another XDP program"));
    assert!(refusal("ether://lo", 1).contains("not an Ethernet"));
    ip("link set far down");
    assert!(refusal("ether://far", 1).contains("ip link set far up"));

    #[allow(unsafe_code)]
    // SAFETY: it takes no pointer. The raw call makes this thread alone an ordinary user's.
    let result = unsafe { libc::syscall(libc::SYS_setresuid, 65534, 65534, 65534) };
    assert_eq!(result, 0);
    assert!(refusal("ether://near", 1).contains("CAP_NET_RAW"));
    assert!(refusal("xdp://near", 2).contains("CAP_BPF"));
}

#[test]
#[ignore = "needs root"]
fn the_program_goes_when_its_process_is_killed() {
    const VICTIM: &str = "POOLCACHE_TEST_VICTIM";
    if std::env::var_os(VICTIM).is_some() {
        let _held = one("xdp://near");
        return std::thread::sleep(TIMEOUT);
    }
    veth(1, 1500);
    let mut again = Command::new(std::env::current_exe().unwrap());
    again.args(["--ignored", "the_program_goes"]).env(VICTIM, "1").stdout(Stdio::null());
    let victim = KillOnDrop(again.spawn().unwrap());
    until("the program is attached", || ip("link show near").contains("xdp"));
    drop(victim);
    until("the program is gone", || !ip("link show near").contains("xdp"));
    exchange(&mut one("xdp://near"), &mut one("ether://far"), [100]);
}
