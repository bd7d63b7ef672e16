//! Opening packet rings, and the faces on them.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use poolcache_devices::{Mac, Peer, Queue, Station};
use poolcache_wire::management::FacePersistency;

use crate::face::{Blueprint, Link};
use crate::registry::{Class, PeerKey, Registry};
use crate::shared::{Command, Shared};
use crate::{DeviceKind, DeviceUri, Error, FaceInfo, FaceOptions, FaceUri};

/// An open device. It closes with the last face that was created on it.
#[derive(Debug)]
pub(crate) struct Device {
    /// Tells it from every other device, open or closed.
    pub serial: usize,
    pub uri: DeviceUri,
    /// Whether strangers get a face.
    pub accepts: AtomicBool,
    /// For a peer that is reached directly, over IPv4, and over IPv6.
    mtus: [usize; 3],
}

impl Device {
    pub fn mtu(&self, peer: &Peer) -> usize {
        match peer {
            Peer::Memif | Peer::Ether(_) => self.mtus[0],
            Peer::Udp { remote, .. } => self.mtus[1 + usize::from(remote.is_ipv6())],
        }
    }

    pub fn blueprint(self: &Arc<Self>, peer: Peer, persistency: FacePersistency) -> Blueprint {
        let (own, interface) =
            (FaceUri::Device(self.uri.clone()), FaceUri::Dev(self.uri.target().to_owned()));
        let (uri, local_uri) = match peer {
            Peer::Memif => (own.clone(), own),
            Peer::Ether(station) => (FaceUri::Mac(station.mac.0), interface),
            Peer::Udp { remote, .. } => (FaceUri::Udp(remote), interface),
        };
        let link = Link::Device(self.clone(), peer);
        let persistency = if link.is_fixed() { FacePersistency::Permanent } else { persistency };
        Blueprint {
            uri,
            local_uri,
            link,
            local: peer == Peer::Memif,
            persistency,
            credentials: None,
        }
    }
}

/// What a device is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Listen,
    Connect,
}

/// Makes the face that `uri` leads to, and opens its device unless that is open.
pub(super) fn create(
    shared: &Shared,
    uri: &DeviceUri,
    options: &FaceOptions,
    purpose: Purpose,
) -> Result<FaceInfo, Error> {
    // Opening may take seconds, and workers need the registry meanwhile.
    let _one_at_a_time = shared.opening.lock();
    let open =
        shared.registry.lock().devices.iter().find(|open| open.uri.is_same_device(uri)).cloned();
    let (device, peer) = match open {
        Some(device) => {
            let peer = peer_on(&device, uri)?;
            (device, peer)
        }
        None => open_device(shared, uri, purpose)?,
    };
    let mut registry = shared.registry.lock();
    if !registry.devices.iter().any(|open| open.serial == device.serial) {
        return Err(Error::Setting(format!("{uri} was closed meanwhile; try again")));
    }
    if purpose == Purpose::Listen && !device.accepts.swap(true, Relaxed) {
        registry.channels.push(FaceUri::Device(device.uri.clone()));
    }
    if let Some(face) = registry.peer(&PeerKey::Device(device.serial, peer)) {
        return Err(Error::Exists(Box::new(shared.info(face))));
    }
    let plan = device.blueprint(peer, FacePersistency::Persistent);
    // A face that can only be permanent is, whichever was asked for.
    let persistency = options.persistency.filter(|_| !plan.link.is_fixed());
    let options = FaceOptions { persistency, ..options.clone() };
    let face = registry.add(shared, Class::Created, plan, &options, None);
    registry.close_if_unused(shared, &device);
    Ok(shared.info(&*face?))
}

fn open_device(
    shared: &Shared,
    uri: &DeviceUri,
    purpose: Purpose,
) -> Result<(Arc<Device>, Peer), Error> {
    let uri = match (uri.kind(), purpose) {
        (DeviceKind::Memif, Purpose::Listen) => uri.clone().or("role", "server"),
        (DeviceKind::Memif, Purpose::Connect) => uri.clone().or("role", "client"),
        _ => uri.clone(),
    };
    let queues = poolcache_devices::open(&uri.with_secret(), shared.workers.len())?;
    let Queue { tx, remote, .. } = &queues[0];
    let (remote, via) = (*remote, Station { mac: Mac::NDN_MULTICAST, vlan: 0 });
    let over_ip = |local| Peer::Udp { via, remote: SocketAddr::new(local, 0), local };
    let samples = [
        Peer::Ether(via),
        over_ip(Ipv4Addr::UNSPECIFIED.into()),
        over_ip(Ipv6Addr::UNSPECIFIED.into()),
    ];
    let mtus = samples.map(|peer| tx.mtu(&peer));

    let mut registry = shared.registry.lock();
    registry.devices_opened += 1;
    let device = Arc::new(Device {
        serial: registry.devices_opened,
        uri,
        accepts: AtomicBool::new(false),
        mtus,
    });
    registry.devices.push(device.clone());
    for (desk, queue) in shared.workers.iter().zip(queues) {
        desk.tell(Command::Open(device.clone(), queue));
    }
    Ok((device, remote))
}

/// The peer that `uri` names on a device that is open already.
fn peer_on(device: &Device, uri: &DeviceUri) -> Result<Peer, Error> {
    let wrong = |cause: &str| Error::Setting(format!("{uri}: {cause}"));
    if let Some(key) = uri.conflict(&device.uri) {
        return Err(wrong(&format!(
            "it is open as {}; leave {key} out, or make it agree",
            device.uri
        )));
    }
    if uri.kind() == DeviceKind::Memif {
        return Ok(Peer::Memif);
    }
    let mac = uri.option("remote").map(str::parse::<Mac>).transpose().map_err(wrong)?;
    let vlan = device.uri.option("vlan").and_then(|vlan| vlan.parse().ok()).unwrap_or(0);
    let via = Station { mac: mac.unwrap_or(Mac::NDN_MULTICAST), vlan };
    let Some(remote) = uri.option("remote-udp") else { return Ok(Peer::Ether(via)) };
    let local = device.uri.option("udp").and_then(|local| local.parse::<SocketAddr>().ok());
    match (remote.parse::<SocketAddr>(), local, mac) {
        (Ok(remote), Some(local), Some(_)) if remote.is_ipv4() == local.is_ipv4() => {
            Ok(Peer::Udp { via, remote, local: local.ip() })
        }
        _ => Err(wrong(
            "give remote-udp=ADDRESS:PORT, remote=MAC, and udp=ADDRESS:PORT of the same IP version",
        )),
    }
}

impl Registry {
    /// Closes a device, and its on-demand faces, if no other face is left on it.
    pub fn close_if_unused(&mut self, shared: &Shared, device: &Arc<Device>) {
        let is_on_it =
            |link: &Link| matches!(link, Link::Device(other, _) if other.serial == device.serial);
        if self.iter().any(|face| is_on_it(&face.link) && !face.is_on_demand()) {
            return;
        }
        self.devices.retain(|open| open.serial != device.serial);
        self.channels
            .retain(|channel| !matches!(channel, FaceUri::Device(uri) if *uri == device.uri));
        for face in self.all().iter().filter(|face| is_on_it(&face.link)) {
            self.remove(shared, face.id, "its device was closed");
        }
        device.accepts.store(false, Relaxed);
        shared.workers.iter().for_each(|desk| desk.tell(Command::Close(device.serial)));
    }
}
