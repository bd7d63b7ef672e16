//! A network interface: its properties, its link, and its membership of NDN's multicast group.

use std::io;
use std::os::fd::OwnedFd;

use super::sys::{self, InterfaceQuery, ReceiveQueues};
use crate::error::SetupError;
use crate::{Link, Mac};

pub struct NetInterface {
    pub name: String,
    pub index: u32,
    pub mac: Mac,
    pub mtu: usize,
    query: InterfaceQuery,
    /// The NIC accepts the group for as long as this socket lives.
    _membership: OwnedFd,
}

impl NetInterface {
    pub fn find(name: &str) -> Result<Self, SetupError> {
        let missing = |error| {
            SetupError::new(
                format!("cannot find the interface: {error}"),
                "`ip link` lists the names",
            )
        };
        let query = InterfaceQuery::new(name).map_err(missing)?;
        let index = query.index().map_err(missing)?;
        let mac = query.mac().map_err(missing)?.map(Mac);
        let mac = mac.ok_or_else(|| {
            SetupError::new("the interface is not an Ethernet", "use a udp:// face on it")
        })?;
        if query.flags().map_err(missing)? & libc::IFF_UP == 0 {
            return Err(SetupError::new(
                "the interface is down",
                format!("run `ip link set {name} up`"),
            ));
        }
        let mtu = query.mtu().map_err(missing)?;

        let membership = raw_socket(libc::AF_PACKET)?;
        let mut group = libc::packet_mreq {
            mr_ifindex: index as i32,
            mr_type: libc::PACKET_MR_MULTICAST as u16,
            mr_alen: 6,
            mr_address: [0; 8],
        };
        group.mr_address[..6].copy_from_slice(&Mac::NDN_MULTICAST.0);
        sys::set(&membership, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &group)
            .map_err(SetupError::resources)?;
        Ok(Self { name: name.to_owned(), index, mac, mtu, query, _membership: membership })
    }

    pub fn receive_queues(&self) -> ReceiveQueues {
        self.query.receive_queues().unwrap_or(ReceiveQueues { count: 1, combined: true })
    }

    /// A new interface of the same name is not the one that our sockets are bound to.
    pub fn link(&self) -> Link {
        let same = self.query.index().is_ok_and(|index| index == self.index);
        let running = self.query.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0);
        if same && running { Link::Up { connection: 1 } } else { Link::Down }
    }
}

pub fn raw_socket(family: i32) -> Result<OwnedFd, SetupError> {
    let (kind, instead) =
        if family == libc::AF_XDP { ("AF_XDP", "ether://") } else { ("AF_PACKET", "udp://") };
    sys::socket(family, libc::SOCK_RAW).map_err(|error| {
        let cause = format!("cannot open an {kind} socket: {error}");
        match error.raw_os_error() {
            Some(libc::EAFNOSUPPORT) => {
                SetupError::new(cause, format!("this kernel lacks it, so use {instead}"))
            }
            _ if error.kind() == io::ErrorKind::PermissionDenied => {
                SetupError::new(cause, CAPABILITIES)
            }
            _ => SetupError::resources(error),
        }
    })
}

pub const CAPABILITIES: &str = "run as root, or grant CAP_NET_RAW, and for xdp:// also CAP_NET_ADMIN, CAP_BPF and \
    CAP_IPC_LOCK: `setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep PROGRAM`";
