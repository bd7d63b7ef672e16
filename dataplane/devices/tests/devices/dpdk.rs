//! Our memif against DPDK's, which echoes each queue's frames on the same queue.

use std::process::{Command, Stdio};

use poolcache_devices::Queue;

use crate::support::*;

const QUEUES: usize = 3;

fn testpmd(socket: &Socket, role: &str) -> KillOnDrop {
    let arguments = format!(
        "--no-pci --no-huge -m 512 --no-shconf --no-telemetry --lcores=0@0,1@0 \
         --vdev=net_memif,role={role},id=4,secret=sesame,socket={},socket-abstract=no \
         -- --total-num-mbufs=16384 --rxq={QUEUES} --txq={QUEUES} --no-flush-rx",
        socket.path()
    );
    let mut command = Command::new("dpdk-testpmd");
    command
        .args(arguments.split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    KillOnDrop(command.spawn().expect("dpdk-testpmd is on PATH"))
}

/// More than a ring's worth, so that slots are used again for frames of other sizes.
fn echoes(queues: &mut [Queue]) {
    until("the link is up", || is_up(&queues[0]));
    for queue in queues {
        until("testpmd forwards", || queue.tx.send(&queue.remote, &[], b"first").is_ok());
        queue.tx.flush();
        assert_eq!(receive(queue).0, b"first");
        for round in 0..20 {
            let sizes = [60, 1200, 2048, 2049, 8800, 100, 1].into_iter().cycle().take(50);
            let mut sent: Vec<_> =
                sizes.enumerate().map(|(n, len)| packet(round + n, len)).collect();
            sent.iter().for_each(|packet| send(queue, packet));
            sent.sort();
            assert!(
                collect(std::slice::from_mut(queue), sent.len()) == sent,
                "round {round} differs"
            );
        }
    }
}

#[test]
#[ignore = "needs dpdk-testpmd"]
fn dpdk_clients_are_served_one_after_another_is_killed() {
    let socket = Socket::new();
    let mut queues = socket.open("id=4&secret=sesame", QUEUES);
    for _ in 0..2 {
        let peer = testpmd(&socket, "client");
        echoes(&mut queues);
        drop(peer);
        until("the link is down", || !is_up(&queues[0]));
    }
}

#[test]
#[ignore = "needs dpdk-testpmd"]
fn a_dpdk_server_takes_our_client_and_explains_too_many_queues() {
    let socket = Socket::new();
    let _peer = testpmd(&socket, "server");
    let greedy = socket.one("role=client&id=4&secret=sesame&queues=5");
    until("the cure is given", || greedy.rx.describe().contains("add queues=3"));
    drop(greedy);
    echoes(&mut socket.open("role=client&id=4&secret=sesame", QUEUES));
}
