//! The server role: one socket for any number of ids, and a thread for each client.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{io, thread};

use parking_lot::Mutex;
use rustix::fs::{self, SealFlags};
use rustix::io::Errno;
use rustix::net::{self, Shutdown, SocketAddrUnix, SocketFlags};

use super::channel::{self, ControlChannel, DisconnectReason, disconnect_with};
use super::config::{MAX_RINGS, MemifConfig};
use super::interface::{ConnectedRings, MemifInterface, TICK};
use super::message::{Hello, Message, VERSION};
use super::ring::{MAX_LOG2_SIZE, SharedRegions};
use crate::error::SetupError;
use crate::memory::Mapping;

const MAX_REGIONS: u16 = 256;
/// The most memory that one client can have us map.
const MAX_MEMORY: u64 = 1 << 32;
/// Connections beyond one for each id, such as those that have not named their id yet.
const MAX_UNIDENTIFIED: usize = 16;

/// The sockets of this process, so that a second id can join one.
static LISTENERS: Mutex<Vec<Weak<MemifListener>>> = Mutex::new(Vec::new());

type Interfaces = Mutex<BTreeMap<u32, Weak<MemifInterface>>>;

pub struct MemifListener {
    path: PathBuf,
    socket: Arc<OwnedFd>,
    interfaces: Arc<Interfaces>,
}

impl Drop for MemifListener {
    fn drop(&mut self) {
        let _already_gone = std::fs::remove_file(&self.path);
        let _ends_accept = net::shutdown(&self.socket, Shutdown::Both);
    }
}

pub fn listen(interface: &Arc<MemifInterface>) -> Result<Arc<MemifListener>, SetupError> {
    let MemifConfig { path, id, .. } = &interface.config;
    let mut listeners = LISTENERS.lock();
    listeners.retain(|listener| listener.strong_count() > 0);
    if let Some(listener) =
        listeners.iter().filter_map(Weak::upgrade).find(|listener| listener.path == *path)
    {
        if find(&listener.interfaces, *id).is_some() {
            return Err(SetupError::new(
                format!("id {id} is in use on this socket"),
                "choose another id",
            ));
        }
        listener.interfaces.lock().insert(*id, Arc::downgrade(interface));
        return Ok(listener);
    }
    let socket = Arc::new(bind(path)?);
    let interfaces = Arc::new(Mutex::new(BTreeMap::from([(*id, Arc::downgrade(interface))])));
    let listener = Arc::new(MemifListener {
        path: path.clone(),
        socket: socket.clone(),
        interfaces: interfaces.clone(),
    });
    let acceptor = thread::Builder::new().name("memif-accept".into());
    acceptor.spawn(move || accept(&socket, &interfaces)).map_err(SetupError::resources)?;
    listeners.push(Arc::downgrade(&listener));
    Ok(listener)
}

fn find(interfaces: &Interfaces, id: u32) -> Option<Arc<MemifInterface>> {
    interfaces.lock().get(&id)?.upgrade().filter(|interface| !interface.is_closed())
}

fn bind(path: &Path) -> Result<OwnedFd, SetupError> {
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && ControlChannel::connect(path).err() == Some(Errno::CONNREFUSED) {
        // A killed server left it. If it cannot be removed, binding says so.
        let _stale = std::fs::remove_file(path);
    }
    let socket = channel::socket(SocketFlags::empty()).map_err(SetupError::resources)?;
    let bound = SocketAddrUnix::new(path).and_then(|address| net::bind(&socket, &address));
    bound.and_then(|()| net::listen(&socket, 64)).map_err(|error| {
        let cure = match error {
            Errno::ADDRINUSE if is_socket => {
                "stop the other server, or connect to it with role=client"
            }
            Errno::ADDRINUSE => "choose a path where no file is",
            _ => "choose a path in a directory that exists and that this user can write to",
        };
        SetupError::new(format!("cannot listen: {error}"), cure)
    })?;
    Ok(socket)
}

fn accept(socket: &OwnedFd, interfaces: &Arc<Interfaces>) {
    let mut clients: Vec<thread::JoinHandle<()>> = Vec::new();
    loop {
        let channel = match net::accept_with(socket, SocketFlags::CLOEXEC) {
            Ok(connection) => ControlChannel(connection),
            Err(Errno::INVAL) => return,
            Err(_out_of_descriptors) => {
                thread::sleep(TICK);
                continue;
            }
        };
        clients.retain(|client| !client.is_finished());
        if clients.len() >= interfaces.lock().len() + MAX_UNIDENTIFIED {
            channel.disconnect(&DisconnectReason("too many connections".into()));
            continue;
        }
        let interfaces = interfaces.clone();
        // Without a thread the connection closes, and the client tries again.
        clients.extend(
            thread::Builder::new()
                .name("memif-server".into())
                .spawn(move || serve_client(channel, &interfaces)),
        );
    }
}

/// Serves one connection to its end.
fn serve_client(channel: ControlChannel, interfaces: &Interfaces) {
    let interface = match identify(&channel, interfaces) {
        Ok(interface) => interface,
        Err(why) => return channel.disconnect(&why),
    };
    // A client that restarts can be back before its old connection has been cleared away.
    let Some(connection_lock) = interface.connection_lock.try_lock_for(2 * TICK) else {
        return channel.disconnect(&DisconnectReason("this id is already connected".into()));
    };
    match handshake(&channel, &interface.config) {
        Ok(rings) => {
            let why = interface.serve(&channel, &rings);
            drop(connection_lock);
            channel.disconnect(&why);
            MemifInterface::retire(rings);
        }
        Err(why) => {
            interface.report(&why);
            channel.disconnect(&why);
        }
    }
}

/// Greets a client and finds the interface that it asks for.
fn identify(
    channel: &ControlChannel,
    interfaces: &Interfaces,
) -> Result<Arc<MemifInterface>, DisconnectReason> {
    // Hello comes before the id is known, so it offers what the most generous id takes.
    let rings =
        interfaces.lock().values().filter_map(Weak::upgrade).map(|each| each.config.rings).max();
    let highest = rings.unwrap_or(MAX_RINGS) - 1;
    let hello = Hello {
        min_version: VERSION,
        max_version: VERSION,
        max_region: MAX_REGIONS - 1,
        max_ring_to_client: highest,
        max_ring_to_server: highest,
        max_log2_ring_size: MAX_LOG2_SIZE,
    };
    channel.send(&Message::Hello(hello), None)?;
    let (Message::Init { version, id, mode, secret }, _) = channel.receive()? else {
        return disconnect_with("the client did not begin with Init");
    };
    let Some(interface) = find(interfaces, id) else {
        return disconnect_with(format!("no interface has id {id}"));
    };
    let expected = interface.config.secret;
    let difference =
        secret.iter().zip(expected).fold(0, |bits, (given, expected)| bits | (given ^ expected));
    match () {
        () if version != VERSION => disconnect_with("only memif 2.0 is spoken here"),
        () if mode != 0 => disconnect_with("only Ethernet mode is supported"),
        () if expected[0] != 0 && difference != 0 => disconnect_with("the secret is wrong"),
        () => Ok(interface),
    }
}

fn handshake(
    channel: &ControlChannel,
    config: &MemifConfig,
) -> Result<ConnectedRings, DisconnectReason> {
    let (mut regions, mut mapped, mut locations) = (Vec::new(), 0, Vec::new());
    let mut counts = [0; 2];
    loop {
        channel.send(&Message::Ack, None)?;
        match channel.receive()? {
            (Message::AddRegion { index, size }, Some(file)) => {
                if usize::from(index) != regions.len() || index >= MAX_REGIONS {
                    return disconnect_with(format!(
                        "region {index} is out of order, or one too many"
                    ));
                }
                if size == 0 || size > MAX_MEMORY - mapped {
                    return disconnect_with("a region is empty, or the regions exceed 4 GiB");
                }
                mapped += size;
                regions.push(map(&file, size)?);
            }
            (Message::AddRing(location), Some(interrupt)) => {
                let count = &mut counts[usize::from(location.to_server)];
                if location.index != *count || location.index >= config.rings {
                    return disconnect_with(format!(
                        "ring {} is out of order, or beyond queues={}",
                        location.index, config.rings
                    ));
                }
                if location.private_header != 0 || !is_eventfd(&interrupt)? {
                    return disconnect_with(
                        "a ring has a private header, or its interrupt is no eventfd",
                    );
                }
                *count += 1;
                locations.push((location, interrupt));
            }
            (Message::Connect, _) if counts.contains(&0) => {
                return disconnect_with("a ring is needed in each direction");
            }
            (Message::Connect, _) => break,
            _ => return disconnect_with("a control message is out of turn or lacks its file"),
        }
    }
    let memory = SharedRegions::new(regions);
    let mut rings = ConnectedRings { incoming: Vec::new(), outgoing: Vec::new() };
    for (location, interrupt) in locations {
        let Some(ring) = memory.ring(location, interrupt, None) else {
            return disconnect_with("a ring is misplaced, too large, or lacks the memif cookie");
        };
        if location.to_server { &mut rings.incoming } else { &mut rings.outgoing }.push(ring);
    }
    channel.send(&Message::Connected, None)?;
    Ok(rings)
}

/// Maps a client's memory only if touching it can never raise SIGBUS: it must be unable to shrink,
/// and not be made of huge pages, where a punched hole may be impossible to fill again.
fn map(file: &OwnedFd, size: u64) -> Result<Mapping, DisconnectReason> {
    let _checked_below = fs::fcntl_add_seals(file, SealFlags::SHRINK);
    let sealed = fs::fcntl_get_seals(file).is_ok_and(|seals| seals.contains(SealFlags::SHRINK));
    if !sealed || fs::fstatfs(file)?.f_type as u32 != libc::TMPFS_MAGIC as u32 {
        return disconnect_with(
            "a region is not a sealable memfd of ordinary pages; turn the client's zero-copy off",
        );
    }
    if (fs::fstat(file)?.st_size as u64) < size {
        return disconnect_with("a region is shorter than announced");
    }
    Ok(Mapping::of(file.as_fd(), 0, usize::try_from(size).map_err(io::Error::other)?)?)
}

/// Writing to any other kind of file could block a worker or raise a signal.
fn is_eventfd(file: &OwnedFd) -> Result<bool, DisconnectReason> {
    let target = std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()));
    let target = target.map_err(|error| {
        DisconnectReason(format!("cannot check an interrupt without /proc: {error}"))
    })?;
    Ok(target == Path::new("anon_inode:[eventfd]"))
}
