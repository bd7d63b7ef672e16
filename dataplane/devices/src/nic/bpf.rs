//! The four `bpf` system calls that put a redirect program on an interface.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use super::program::Instruction;

const MAP_CREATE: u32 = 0;
const MAP_UPDATE: u32 = 2;
const PROGRAM_LOAD: u32 = 5;
const LINK_CREATE: u32 = 28;

/// # Safety
/// `attributes` is the beginning of `union bpf_attr` for `command`, and its addresses are live.
unsafe fn call<T>(command: u32, attributes: &T) -> io::Result<i32> {
    // SAFETY: the caller's promise; these commands write nothing back.
    let result = unsafe {
        libc::syscall(libc::SYS_bpf, command, std::ptr::from_ref(attributes), size_of::<T>())
    };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as i32) }
}

/// # Safety
/// As for [`call`], and `command` returns a new descriptor.
unsafe fn create<T>(command: u32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    unsafe { call(command, attributes).map(|object| OwnedFd::from_raw_fd(object)) }
}

fn address<T>(pointer: *const T) -> u64 {
    pointer.expose_provenance() as u64
}

/// A map from queue numbers to AF_XDP sockets.
pub fn socket_map(queues: usize) -> io::Result<OwnedFd> {
    const XSKMAP: u32 = 17;
    // SAFETY: type, key size, value size and entries; no address.
    unsafe { create(MAP_CREATE, &[XSKMAP, 4, 4, queues as u32]) }
}

pub fn insert(map: &OwnedFd, queue: u32, socket: &OwnedFd) -> io::Result<()> {
    #[repr(C)]
    struct Update {
        map: [i32; 2],
        key: u64,
        value: u64,
    }
    let socket = socket.as_raw_fd();
    let update =
        Update { map: [map.as_raw_fd(), 0], key: address(&queue), value: address(&socket) };
    // SAFETY: the key and the value are four bytes each, as the map was told, and outlive the call.
    unsafe { call(MAP_UPDATE, &update) }.map(drop)
}

/// With `fragments`, the program accepts frames that span several buffers.
pub fn load(code: &[Instruction], fragments: bool) -> io::Result<OwnedFd> {
    const XDP: u32 = 6;
    const HAS_FRAGMENTS: u32 = 1 << 5;
    #[repr(C)]
    struct Load {
        kind: u32,
        count: u32,
        code: u64,
        license: u64,
        log_and_version: [u32; 5],
        flags: u32,
        name: [u8; 16],
    }
    let load = Load {
        kind: XDP,
        count: code.len() as u32,
        code: address(code.as_ptr()),
        license: address(c"MIT OR Apache-2.0".as_ptr()),
        log_and_version: [0; 5],
        flags: if fragments { HAS_FRAGMENTS } else { 0 },
        name: *b"poolcache\0\0\0\0\0\0\0",
    };
    // SAFETY: the code and the licence outlive the call.
    unsafe { create(PROGRAM_LOAD, &load) }
}

/// Where the program runs; the values are `XDP_FLAGS_*_MODE`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Generic = 2,
    Driver = 4,
}

/// Attaches the program until the link is closed, which the kernel does however the process ends.
pub fn link(program: &OwnedFd, interface: u32, hook: Hook) -> io::Result<OwnedFd> {
    const ATTACH_XDP: u32 = 37;
    // SAFETY: program, interface, attach type and flags; no address.
    unsafe {
        create(LINK_CREATE, &[program.as_raw_fd() as u32, interface, ATTACH_XDP, hook as u32])
    }
}
