//! Single system calls that the standard library and `socket2` lack.

use std::ffi::CString;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use libc::{c_int, socklen_t};

/// The result of a call that returns -1 on failure.
pub(super) fn check(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// A time-out for `poll` and `epoll_wait`, rounded up.
pub(super) fn millis(timeout: Duration) -> c_int {
    timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(c_int::MAX)
}

pub(crate) fn event_fd() -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and nobody else has the descriptor that it returns.
    unsafe {
        Ok(OwnedFd::from_raw_fd(check(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK))?))
    }
}

pub(crate) fn set_option(
    socket: &impl AsRawFd,
    level: c_int,
    name: c_int,
    value: c_int,
) -> io::Result<()> {
    let len = size_of::<c_int>() as socklen_t;
    // SAFETY: the kernel reads `len` bytes of `value`.
    check(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), len)
    })
    .map(drop)
}

/// Reads a socket option that is a list of 32-bit numbers.
fn get_u32_list(socket: &impl AsRawFd, name: c_int, most: usize) -> io::Result<Vec<u32>> {
    let mut list = vec![0u32; most];
    let mut len = size_of_val(&*list) as socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, which `list` has.
    check(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            name,
            list.as_mut_ptr().cast(),
            &mut len,
        )
    })?;
    Ok(list.iter().take(len as usize / 4).copied().collect())
}

/// Who is at the other end of a Unix socket, as the kernel saw them when they connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    /// The process.
    pub pid: i32,
    /// Its effective user.
    pub uid: u32,
    /// Its effective group.
    pub gid: u32,
    /// Its supplementary groups.
    pub groups: Vec<u32>,
}

pub(crate) fn credentials(socket: &impl AsRawFd) -> io::Result<Credentials> {
    const MAX_GROUPS: usize = 65_536;
    let [pid, uid, gid] = get_u32_list(socket, libc::SO_PEERCRED, 3)?[..] else {
        return Err(ErrorKind::InvalidData.into());
    };
    let groups = get_u32_list(socket, libc::SO_PEERGROUPS, 64)
        .or_else(|_| get_u32_list(socket, libc::SO_PEERGROUPS, MAX_GROUPS));
    // Unknown groups grant nothing.
    Ok(Credentials { pid: pid as i32, uid, gid, groups: groups.unwrap_or_default() })
}

/// The memory of the datagrams that a socket has not transmitted yet; 0 if the kernel does not say.
pub(crate) fn unsent_bytes(fd: RawFd) -> usize {
    let mut bytes: c_int = 0;
    // SAFETY: this request writes one integer.
    unsafe { libc::ioctl(fd, libc::TIOCOUTQ, &mut bytes) };
    bytes.try_into().unwrap_or(0)
}

pub(crate) fn interface_index(name: &str) -> io::Result<u32> {
    let text = CString::new(name)?;
    // SAFETY: `text` ends in a zero.
    match unsafe { libc::if_nametoindex(text.as_ptr()) } {
        0 => Err(io::Error::new(
            ErrorKind::NotFound,
            format!("there is no network interface {name:?}; `ip link` lists them"),
        )),
        index => Ok(index),
    }
}

/// Raises the limit on open files towards `wanted`, and returns the limit.
pub(crate) fn raise_file_limit(wanted: usize) -> usize {
    let mut limit = libc::rlimit { rlim_cur: 1024, rlim_max: 1024 };
    // SAFETY: each call reads or writes the one structure that it is given.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit);
        let rlim_cur = limit.rlim_max.min(wanted as libc::rlim_t);
        if rlim_cur > limit.rlim_cur
            && libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur, ..limit }) == 0
        {
            limit.rlim_cur = rlim_cur;
        }
    }
    limit.rlim_cur.try_into().unwrap_or(usize::MAX)
}

/// Waits until one of `fds` can be read, and says which. After a signal or a failure none can.
pub(crate) fn readable(fds: impl Iterator<Item = RawFd>, timeout: Duration) -> Vec<bool> {
    let mut fds: Vec<_> =
        fds.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }).collect();
    // SAFETY: the pointer and the length are those of `fds`.
    unsafe { libc::poll(fds.as_mut_ptr(), fds.len() as libc::nfds_t, millis(timeout)) };
    fds.iter().map(|fd| fd.revents != 0).collect()
}
