//! A worker's own state for each face that it has met.

use std::os::fd::AsRawFd;
use std::sync::Arc;

use poolcache_devices::Peer;
use poolcache_tables::FaceId;

use super::congestion::Marker;
use super::streams::Stream;
use super::trains::Track;
use crate::face::{Face, Link};
use crate::shared::Shared;
use crate::sys::Address;

/// How a worker sends on a face.
pub(super) enum Way {
    Datagrams(Track),
    Stream(Box<Stream>),
    /// The serial number of a device, and the peer there.
    Ring(usize, Peer),
    /// A stream without a connection.
    Down,
}

pub(super) struct Port {
    pub id: FaceId,
    pub face: Arc<Face>,
    pub way: Way,
    pub marker: Marker,
}

/// The ports, at the same places as their faces in the directory.
pub(super) struct Ports(Box<[Option<Box<Port>>]>);

impl Ports {
    pub fn new(shared: &Shared) -> Self {
        Self((0..shared.directory.len()).map(|_| None).collect())
    }

    #[inline]
    fn place(&mut self, face: FaceId) -> &mut Option<Box<Port>> {
        &mut self.0[face.number() as usize & (self.0.len() - 1)]
    }

    #[inline]
    pub fn get(&mut self, face: FaceId) -> Option<&mut Port> {
        self.place(face).as_deref_mut().filter(|port| port.id == face)
    }

    #[inline]
    pub fn stream(&mut self, face: FaceId) -> Option<&mut Stream> {
        match &mut self.get(face)?.way {
            Way::Stream(stream) => Some(stream),
            _ => None,
        }
    }

    pub fn peek_stream(&self, face: FaceId) -> Option<&Stream> {
        match self.0[face.number() as usize & (self.0.len() - 1)].as_deref()? {
            Port { id, way: Way::Stream(stream), .. } if *id == face => Some(stream),
            _ => None,
        }
    }

    #[inline]
    pub fn track(&mut self, face: FaceId) -> Option<&mut Track> {
        match &mut self.get(face)?.way {
            Way::Datagrams(track) => Some(track),
            _ => None,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Port> {
        self.0.iter().flatten().map(|port| &**port)
    }

    /// The face whose port is at the place of `face`.
    pub fn occupant(&mut self, face: FaceId) -> Option<FaceId> {
        self.place(face).as_ref().map(|port| port.id)
    }

    /// The port of `face`, which is made if its place is empty.
    pub fn open(&mut self, face: &Arc<Face>, worker: usize, offload: bool) -> &mut Port {
        self.place(face.id).get_or_insert_with(|| {
            let way = match &face.link {
                Link::Udp(group, peer) => Way::Datagrams(Track::new(
                    group.sockets[worker].as_raw_fd(),
                    Some(Address::new(*peer)),
                    offload,
                )),
                Link::Multicast(sockets) => {
                    Way::Datagrams(Track::new(sockets.sender.as_raw_fd(), None, offload))
                }
                Link::Device(device, peer) => Way::Ring(device.serial, *peer),
                Link::Stream => Way::Down,
            };
            Box::new(Port { id: face.id, face: face.clone(), way, marker: Marker::default() })
        })
    }

    pub fn take(&mut self, face: FaceId) -> Option<Box<Port>> {
        self.place(face).take_if(|port| port.id == face)
    }
}
