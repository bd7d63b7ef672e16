//! The classic BPF program that chooses among the UDP sockets of one port. It needs no privilege.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use libc::{
    BPF_ABS, BPF_ALU, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_MISC, BPF_MOD, BPF_MUL,
    BPF_RET, BPF_RSH, BPF_W, BPF_X, BPF_XOR, sock_filter,
};

use super::calls::check;

const BPF_A: u32 = 0x10;
const BPF_TAX: u32 = 0;

/// Spreads senders over the first `workers` sockets that were bound to `address`, and sends
/// datagrams that begin with `marker` to the next. Later sockets get only what they connect to.
pub(crate) fn steer(
    socket: &UdpSocket,
    address: SocketAddr,
    workers: usize,
    marker: Option<u8>,
) -> io::Result<()> {
    let op = |code: u32, k: u32| sock_filter { code: code as u16, jt: 0, jf: 0, k };
    let in_ip_header = |offset: i32| (libc::SKF_NET_OFF + offset) as u32;
    // The last word of the source address, and the source port. With IP options the second is some
    // other field, which serves as well.
    let (source, port) = if address.is_ipv4() { (12, 20) } else { (20, 40) };
    let mut program = Vec::new();
    if let Some(marker) = marker {
        program.extend([
            op(BPF_LD | BPF_B | BPF_ABS, 0),
            sock_filter { jf: 1, ..op(BPF_JMP | BPF_JEQ | BPF_K, marker.into()) },
            op(BPF_RET | BPF_K, workers as u32),
        ]);
    }
    if workers > 1 {
        program.extend([
            op(BPF_LD | BPF_W | BPF_ABS, in_ip_header(source)),
            op(BPF_MISC | BPF_TAX, 0),
            op(BPF_LD | BPF_H | BPF_ABS, in_ip_header(port)),
            op(BPF_ALU | BPF_XOR | BPF_X, 0),
            op(BPF_ALU | BPF_MUL | BPF_K, 0x9e37_79b1),
            op(BPF_ALU | BPF_RSH | BPF_K, 16),
            op(BPF_ALU | BPF_MOD | BPF_K, workers as u32),
            op(BPF_RET | BPF_A, 0),
        ]);
    } else {
        program.push(op(BPF_RET | BPF_K, 0));
    }
    let whole = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: the kernel copies `whole` and the instructions that it points to.
    check(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_ATTACH_REUSEPORT_CBPF,
            (&raw const whole).cast(),
            size_of_val(&whole) as libc::socklen_t,
        )
    })
    .map(drop)
}
