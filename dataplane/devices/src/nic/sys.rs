//! The socket calls that rustix lacks, over plain C structures.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr;

use libc::c_int;

/// A C structure of integers and raw pointers.
///
/// # Safety
/// Every bit pattern is a valid value.
pub unsafe trait Plain: Copy {}
// SAFETY: an integer.
unsafe impl Plain for u32 {}
// SAFETY: an integer.
unsafe impl Plain for u64 {}
// SAFETY: an array has nothing but its elements.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}
// SAFETY: integers and a union of integers and raw pointers.
unsafe impl Plain for libc::ifreq {}

fn zeroed<T: Plain>() -> T {
    // SAFETY: every bit pattern is a valid `T`.
    unsafe { std::mem::zeroed() }
}

fn checked(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn socket(family: c_int, kind: c_int) -> io::Result<OwnedFd> {
    // SAFETY: no pointer is passed, and a descriptor that comes back is new, so ours.
    unsafe {
        checked(libc::socket(family, kind | libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK, 0))
            .map(|socket| OwnedFd::from_raw_fd(socket))
    }
}

pub fn bind<T>(socket: &OwnedFd, address: &T) -> io::Result<()> {
    // SAFETY: the kernel reads no more than the length it is given.
    checked(unsafe {
        libc::bind(socket.as_raw_fd(), ptr::from_ref(address).cast(), size_of::<T>() as u32)
    })
    .map(drop)
}

pub fn set<T>(socket: &OwnedFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (value, len) = (ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: the kernel reads no more than the length it is given.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, len) }).map(drop)
}

pub fn get<T: Plain>(socket: &OwnedFd, level: c_int, name: c_int) -> io::Result<T> {
    let (mut value, mut len) = (zeroed::<T>(), size_of::<T>() as u32);
    // SAFETY: the kernel writes no more than `len` bytes, and any bytes are a valid `T`.
    checked(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut value).cast(), &mut len)
    })?;
    Ok(value)
}

/// Has the kernel work through the socket's transmit ring.
pub fn kick(socket: &OwnedFd) -> rustix::io::Result<()> {
    rustix::net::send(socket, &[], rustix::net::SendFlags::DONTWAIT).map(drop)
}

/// Makes ioctls about one network interface, in the namespace that the socket was made in.
pub struct InterfaceQuery {
    socket: OwnedFd,
    name: [libc::c_char; libc::IFNAMSIZ],
}

impl InterfaceQuery {
    pub fn new(name: &str) -> io::Result<Self> {
        if name.len() >= libc::IFNAMSIZ || name.contains(['\0', ':']) {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        let name = std::array::from_fn(|at| {
            name.as_bytes().get(at).map_or(0, |&byte| byte as libc::c_char)
        });
        Ok(Self { socket: socket(libc::AF_INET, libc::SOCK_DGRAM)?, name })
    }

    /// `data` is null, or the buffer that `request` fills.
    fn ioctl(
        &self,
        request: libc::c_ulong,
        data: *mut libc::c_char,
    ) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        let mut answer = libc::ifreq { ifr_name: self.name, ..zeroed() };
        answer.ifr_ifru.ifru_data = data;
        // SAFETY: the requests below write only to the `ifreq` and to `data`.
        checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), request as _, &mut answer) })?;
        Ok(answer.ifr_ifru)
    }

    pub fn index(&self) -> io::Result<u32> {
        // SAFETY: the request fills this member.
        self.ioctl(libc::SIOCGIFINDEX, ptr::null_mut())
            .map(|answer| unsafe { answer.ifru_ifindex } as u32)
    }

    pub fn mtu(&self) -> io::Result<usize> {
        // SAFETY: the request fills this member.
        self.ioctl(libc::SIOCGIFMTU, ptr::null_mut())
            .map(|answer| unsafe { answer.ifru_mtu } as usize)
    }

    pub fn flags(&self) -> io::Result<c_int> {
        // SAFETY: the request fills this member.
        self.ioctl(libc::SIOCGIFFLAGS, ptr::null_mut())
            .map(|answer| unsafe { answer.ifru_flags }.into())
    }

    /// The address, if the interface is an Ethernet.
    pub fn mac(&self) -> io::Result<Option<[u8; 6]>> {
        let answer = self.ioctl(libc::SIOCGIFHWADDR, ptr::null_mut())?;
        // SAFETY: the request fills this member.
        let address = unsafe { answer.ifru_hwaddr };
        Ok((address.sa_family == libc::ARPHRD_ETHER)
            .then(|| std::array::from_fn(|at| address.sa_data[at] as u8)))
    }

    /// The receive queues in use, if the driver tells.
    pub fn receive_queues(&self) -> Option<ReceiveQueues> {
        const GET_CHANNELS: u32 = 0x3c;
        // `struct ethtool_channels`: the command, four maxima, and the four counts.
        let mut channels = [GET_CHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
        self.ioctl(libc::SIOCETHTOOL, channels.as_mut_ptr().cast()).ok()?;
        let [.., receive_only, _, _, combined] = channels;
        Some(ReceiveQueues {
            count: (receive_only + combined).max(1) as usize,
            combined: combined > 0,
        })
    }
}

#[derive(Clone, Copy)]
pub struct ReceiveQueues {
    pub count: usize,
    /// Whether the driver pairs receive and transmit queues.
    pub combined: bool,
}
