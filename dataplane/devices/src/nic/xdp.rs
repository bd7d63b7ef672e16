//! Opens `xdp://`: attaches the redirect program and binds a socket to each receive queue.

use std::net::SocketAddr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::bpf::{self, Hook};
use super::framing::{Endpoint, LINK_HEADER, UdpPort};
use super::interface::{CAPABILITIES, NetInterface, raw_socket};
use super::options::NicOptions;
use super::queue::{Nic, RxRing};
use super::{packet, program, sys, xsk};
use crate::Queue;
use crate::error::SetupError;
use crate::uri::Uri;

/// The bind flag for frames that span chunks, since Linux 6.6.
const MULTI_BUFFER: u16 = 1 << 4;
/// A chunk is at most a page.
const CHUNKS: [usize; 2] = [2048, 4096];
/// Drivers differ in what they fit in one buffer; above this MTU, frames may span several.
const SINGLE_BUFFER_MTU: usize = 3000;
/// The kernel frees the queue of a closed socket a little later.
const RELEASE_TIME: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
enum XdpMode {
    /// The fastest that the driver has.
    Auto,
    ZeroCopy,
    Copy,
    Generic,
}

fn parse_mode(text: &str) -> Option<XdpMode> {
    match text {
        "auto" => Some(XdpMode::Auto),
        "zero-copy" => Some(XdpMode::ZeroCopy),
        "copy" => Some(XdpMode::Copy),
        "generic" => Some(XdpMode::Generic),
        _ => None,
    }
}

fn parse_udp(text: &str) -> Option<UdpPort> {
    let address =
        text.parse().or_else(|_| text.parse().map(|port| SocketAddr::from(([0; 4], port)))).ok()?;
    let specific = Some(address.ip()).filter(|ip| !ip.is_unspecified());
    (address.port() != 0).then_some(UdpPort { address: specific, port: address.port() })
}

pub fn open(mut uri: Uri<'_>, workers: usize) -> Result<Vec<Queue>, SetupError> {
    let mut options = NicOptions::parse(&mut uri)?;
    options.udp = uri.take("udp", "PORT or ADDRESS:PORT", parse_udp)?;
    options.remote_udp = uri.take("remote-udp", "ADDRESS:PORT", |address| address.parse().ok())?;
    let mode =
        uri.take("mode", "auto, zero-copy, copy or generic", parse_mode)?.unwrap_or(XdpMode::Auto);
    let asked = uri.number("queues", 1..=workers as u32)?;
    uri.finish()?;
    let remote = options.remote()?;

    let interface = NetInterface::find(uri.target)?;
    let sockets = count_sockets(&interface, workers, asked.map(|queues| queues as usize))?;
    let endpoint = options.endpoint(&interface);
    let map =
        bpf::socket_map(sockets).map_err(|error| bpf_error("create the socket map", error))?;
    let (attachment, hook) = attach(&interface, &endpoint, &map, mode)?;
    let device = Arc::new(Nic { interface, endpoint, remote, _attachment: Some(attachment) });
    let interface = &device.interface;

    let queue = |worker| {
        if worker >= sockets {
            let (rx, tx) = (
                packet::PacketRx::idle(interface, 64)?,
                packet::PacketTx::open(interface, options.ring_size)?,
            );
            return Ok(device.queue(rx, tx, "AF_PACKET, sending only"));
        }
        let mode = if hook == Hook::Generic { XdpMode::Generic } else { mode };
        let (rx, tx) = bind(interface, worker as u32, mode, options.ring_size)?;
        bpf::insert(&map, worker as u32, rx.socket())
            .map_err(|error| bpf_error("fill the socket map", error))?;
        let flags: u32 = sys::get(rx.socket(), libc::SOL_XDP, libc::XDP_OPTIONS)
            .map_err(SetupError::resources)?;
        let mode = match hook {
            Hook::Generic => "AF_XDP in generic mode",
            Hook::Driver if flags & libc::XDP_OPTIONS_ZEROCOPY == 0 => "AF_XDP in copy mode",
            Hook::Driver => "AF_XDP in zero-copy mode",
        };
        Ok(device.queue(rx, tx, mode))
    };
    (0..workers).map(queue).collect()
}

/// Frames on a queue without a socket would never reach us, so a mismatch must be asked for.
fn count_sockets(
    interface: &NetInterface,
    workers: usize,
    asked: Option<usize>,
) -> Result<usize, SetupError> {
    let channels = interface.receive_queues();
    let (name, queues, wanted) = (&interface.name, channels.count, asked.unwrap_or(workers));
    if queues == wanted || (asked.is_some() && queues > wanted) {
        return Ok(wanted);
    }
    let setting = if channels.combined {
        format!("combined {wanted}")
    } else {
        format!("rx {wanted} tx {wanted}")
    };
    let otherwise = if queues < wanted {
        format!("add queues={queues} to receive on fewer workers")
    } else {
        format!("steer NDN traffic to the first {wanted} and add queues={wanted}")
    };
    Err(SetupError::new(
        format!("the interface's receive queues number {queues}, not {wanted}"),
        format!("run `ethtool -L {name} {setting}`, or {otherwise}"),
    ))
}

fn attach(
    interface: &NetInterface,
    endpoint: &Endpoint,
    map: &OwnedFd,
    mode: XdpMode,
) -> Result<(OwnedFd, Hook), SetupError> {
    let code = program::assemble(endpoint, map.as_raw_fd());
    let program = bpf::load(&code, interface.mtu > SINGLE_BUFFER_MTU)
        .map_err(|error| bpf_error("load the XDP program", error))?;
    let link = |hook| bpf::link(&program, interface.index, hook).map(|link| (link, hook));
    let taken =
        |error: &io::Error| matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST));
    let linked = match link(if mode == XdpMode::Generic { Hook::Generic } else { Hook::Driver }) {
        Err(error) if mode == XdpMode::Auto && !taken(&error) => link(Hook::Generic),
        linked => linked,
    };
    linked.map_err(|error| match error.kind() {
        _ if taken(&error) => SetupError::new(
            "another XDP program is attached",
            format!("open the interface once only, stop the program's owner, or run `ip link set {} xdp off`", interface.name),
        ),
        io::ErrorKind::PermissionDenied => bpf_error("attach the XDP program", error),
        _ => SetupError::new(
            format!("the driver does not take the XDP program: {error}"),
            "lower the MTU, turn LRO off, or use mode=generic or ether://",
        ),
    })
}

fn bind(
    interface: &NetInterface,
    queue: u32,
    mode: XdpMode,
    slots: usize,
) -> Result<(xsk::XskRx, xsk::XskTx), SetupError> {
    let chunk = CHUNKS[usize::from(xsk::HEADROOM + LINK_HEADER + interface.mtu > CHUNKS[0])];
    let layout = xsk::UmemLayout { chunk, slots };
    let spanning = if interface.mtu > SINGLE_BUFFER_MTU { MULTI_BUFFER } else { 0 };
    let copying = match mode {
        XdpMode::Auto => 0,
        XdpMode::ZeroCopy => libc::XDP_ZEROCOPY,
        XdpMode::Copy | XdpMode::Generic => libc::XDP_COPY,
    };
    let address = libc::sockaddr_xdp {
        sxdp_family: libc::AF_XDP as u16,
        sxdp_flags: libc::XDP_USE_NEED_WAKEUP | copying | spanning,
        sxdp_ifindex: interface.index,
        sxdp_queue_id: queue,
        sxdp_shared_umem_fd: 0,
    };
    let (rx, tx) =
        xsk::set_up(raw_socket(libc::AF_XDP)?, queue as usize, layout).map_err(|error| {
            SetupError::new(
                format!("cannot lock the frame memory: {error}"),
                "grant CAP_IPC_LOCK, raise `ulimit -l`, or lower ring",
            )
        })?;
    let deadline = Instant::now() + RELEASE_TIME;
    loop {
        let Err(error) = sys::bind(rx.socket(), &address) else { return Ok((rx, tx)) };
        let cure = match error.raw_os_error() {
            Some(libc::EBUSY) if Instant::now() < deadline => {
                thread::sleep(Duration::from_millis(10));
                continue;
            }
            Some(libc::EBUSY) => "stop the other AF_XDP program that uses this queue",
            _ if mode == XdpMode::ZeroCopy => {
                "the driver has no zero-copy for this set-up, so use mode=auto"
            }
            _ if spanning != 0 => "use Linux 6.6 or later, or an MTU of at most 3000",
            _ => "use mode=generic or ether://",
        };
        return Err(SetupError::new(format!("cannot bind to queue {queue}: {error}"), cure));
    }
}

fn bpf_error(step: &str, error: io::Error) -> SetupError {
    let denied = error.kind() == io::ErrorKind::PermissionDenied;
    let cure = if denied {
        CAPABILITIES
    } else {
        "use Linux 5.9 or later with BPF and XDP sockets, or ether://"
    };
    SetupError::new(format!("cannot {step}: {error}"), cure)
}
