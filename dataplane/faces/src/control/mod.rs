//! The control plane's handle on the faces.

mod connect;
mod device;
mod listen;
mod side_channel;
mod supervisor;

use std::sync::Arc;
use std::task::Waker;
use std::thread::JoinHandle;

use crossbeam_channel::Receiver;
use poolcache_tables::{FaceId, Instant};

pub use side_channel::SideChannel;

use self::connect::ConnectMode;
use crate::face_table::FaceSystem;
use crate::{
    Config, Counters, Error, FaceDrop, FaceEvent, FaceInfo, FaceOptions, FaceUri, Io,
    ManagementPacket, ReactorBuilder, sys,
};

/// What [`Faces::start`] makes.
#[derive(Debug)]
pub struct Started {
    /// The control plane's handle.
    pub faces: Faces,
    /// One for each worker, in order.
    pub reactors: Vec<ReactorBuilder>,
    /// What happens to faces, in order. No creation or destruction is left out: while too many
    /// events wait, new peers are refused. Drop the receiver if you do not read it.
    pub events: Receiver<FaceEvent>,
    /// What the engine sends to [`FaceId::MANAGEMENT`].
    pub management: Receiver<ManagementPacket>,
    /// Why epoll is used although nobody asked for it, to be said once.
    pub fallback: Option<String>,
}

/// Listens, and creates, changes and lists faces. Clones share everything; when the last is
/// dropped, listening stops and socket files are removed.
#[derive(Clone, Debug)]
pub struct Faces {
    system: Arc<FaceSystem>,
    _supervisor: Arc<Supervisor>,
}

#[derive(Debug)]
struct Supervisor(Arc<FaceSystem>, Option<JoinHandle<()>>);

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.0.shared.stop();
        if let Some(thread) = self.1.take() {
            // A panic there has been printed already.
            let _ = thread.join();
        }
    }
}

impl Faces {
    /// Starts with no listener and no face. It raises the process's limit on open files to what
    /// the limits on faces need, as far as it may.
    pub fn start(mut config: Config) -> Result<Started, Error> {
        config.check()?;
        let fallback;
        (config.io, fallback) = choose_io(config.io)?;
        // Accepted connections must leave descriptors for everything else.
        let files = sys::raise_file_limit(config.limits.faces() + 4096);
        config.limits.connections = config.limits.connections.min(files / 3);

        let (system, events, management) =
            FaceSystem::new(config).map_err(Error::system("start"))?;
        let reactors =
            (0..system.shared.config.workers).map(|i| ReactorBuilder::new(&system, i)).collect();
        let supervised = system.clone();
        let thread = std::thread::Builder::new()
            .name("faces".into())
            .spawn(move || supervisor::run(&supervised))
            .map_err(Error::system("start a thread"))?;
        let faces =
            Self { _supervisor: Arc::new(Supervisor(system.clone(), Some(thread))), system };
        Ok(Started { faces, reactors, events, management, fallback })
    }

    /// The way of I/O in use; never [`Io::Auto`].
    pub fn io(&self) -> Io {
        self.system.shared.config.io
    }

    /// The time on the clock that stamps frames.
    pub fn now(&self) -> Instant {
        self.system.shared.now()
    }

    /// Ends the current or next sleep of a worker's [`poll`](crate::Reactor::poll). It makes a
    /// system call only if that worker is asleep.
    ///
    /// # Panics
    /// If there is no such worker.
    pub fn waker(&self, worker: usize) -> Waker {
        self.system.shared.workers[worker].waker.clone().into()
    }

    /// Listens on `uri`, and returns it with the port that the kernel chose for port 0. A socket
    /// file that nothing listens on is replaced, and a missing folder is made. A multicast group or
    /// a device gets one permanent face at once.
    pub fn listen(&self, uri: &FaceUri) -> Result<FaceUri, Error> {
        listen::listen(&self.system, uri)
    }

    /// The addresses that are listened on.
    pub fn channels(&self) -> Vec<FaceUri> {
        self.system.table.lock().channels.clone()
    }

    /// Makes a face to `uri`, or returns [`Error::Exists`]. For a stream this waits up to four
    /// seconds for the connection. A UDP face sends from a listener's port if one can reach the
    /// peer, so listen first.
    pub fn create(&self, uri: &FaceUri, options: &FaceOptions) -> Result<FaceInfo, Error> {
        connect::create(&self.system, uri, options, ConnectMode::Blocking)
    }

    /// Like [`create`](Self::create), but on a socket and port of its own, so that the peer sees one
    /// more face however many lead there already. A UDP port stays open until the end.
    pub fn create_another(&self, uri: &FaceUri, options: &FaceOptions) -> Result<FaceInfo, Error> {
        connect::create(&self.system, uri, options, ConnectMode::Separate)
    }

    /// Makes a permanent face to `uri` without waiting: a stream is down until its peer answers.
    /// If there is such a face already, it is made permanent and returned.
    pub fn maintain(&self, uri: &FaceUri, options: &FaceOptions) -> Result<FaceInfo, Error> {
        let persistency = Some(poolcache_wire::management::FacePersistency::Permanent);
        let options = FaceOptions { persistency, ..options.clone() };
        match connect::create(&self.system, uri, &options, ConnectMode::Background) {
            Err(Error::Exists(face)) => self.update(face.id.number().into(), &options),
            made => made,
        }
    }

    /// Changes all the given settings of a face, or none of them.
    pub fn update(&self, number: u64, options: &FaceOptions) -> Result<FaceInfo, Error> {
        let face = self.system.face(number).ok_or(Error::NoSuchFace(number))?;
        face.configure(options)?;
        Ok(self.system.shared.info(&face))
    }

    /// Closes a face. False if there is none with that number.
    pub fn destroy(&self, number: u64) -> bool {
        let face = self.system.face(number);
        face.is_some_and(|face| self.system.table.lock().remove(face.id, "destroyed"))
    }

    /// The face with this number.
    pub fn face(&self, number: u64) -> Option<FaceInfo> {
        self.system.face(number).map(|face| self.system.shared.info(&face))
    }

    /// All faces, by rising number.
    pub fn list(&self) -> Vec<FaceInfo> {
        let faces = self.system.table.lock().all();
        faces.iter().map(|face| self.system.shared.info(face)).collect()
    }

    /// How many faces there are.
    pub fn count(&self) -> usize {
        self.system.table.lock().len()
    }

    /// What all faces have carried so far, with closed ones and the way to management.
    pub fn carried(&self) -> Counters {
        self.system.table.lock().carried().plus(&self.system.shared.management)
    }

    /// How much was dropped so far, for every reason.
    pub fn drops(&self) -> Vec<(FaceDrop, u64)> {
        FaceDrop::ALL.iter().map(|&reason| (reason, self.system.shared.dropped(reason))).collect()
    }

    /// Has the first worker receive `frame` from [`FaceId::MANAGEMENT`]. False, and a counted
    /// drop, if 4,096 frames wait already.
    pub fn inject(&self, frame: Vec<u8>) -> bool {
        self.system.shared.inject(frame, None)
    }

    /// Like [`inject`](Self::inject), for an Interest that is to leave by the face `via`.
    pub fn inject_via(&self, frame: Vec<u8>, via: FaceId) -> bool {
        self.system.shared.inject(frame, Some(via))
    }

    /// Shares the port of the UDP listener `listener`, as [`listen`](Self::listen) returned it,
    /// with another protocol whose datagrams begin with `marker`. That may not be 5, 6 or 100,
    /// which begin NDN frames. A listener has one side channel at most.
    pub fn side_channel(&self, listener: &FaceUri, marker: u8) -> Result<SideChannel, Error> {
        SideChannel::open(&self.system, listener, marker)
    }
}

fn choose_io(mut wanted: Io) -> Result<(Io, Option<String>), Error> {
    if let (Io::Auto, Some(text)) =
        (wanted, std::env::var_os("POOLCACHE_IO").filter(|v| !v.is_empty()))
    {
        let parsed = text.to_string_lossy().parse();
        wanted = parsed.map_err(|error| Error::Setting(format!("POOLCACHE_IO: {error}")))?;
    }
    if wanted == Io::Epoll {
        return Ok((Io::Epoll, None));
    }
    let cause = match sys::Driver::new(Io::Uring) {
        Ok(_) => return Ok((Io::Uring, None)),
        Err(cause) => format!("io_uring is forbidden here or Linux is older than 6.1 ({cause})"),
    };
    match wanted {
        Io::Uring => Err(Error::Setting(format!("{cause}; choose epoll or auto"))),
        _ => Ok((Io::Epoll, Some(format!("{cause}; using epoll")))),
    }
}
