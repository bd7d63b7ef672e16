//! Opening packet rings, and the faces on them.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use poolcache_devices::{Mac, Peer, Queue, Station};
use poolcache_wire::management::FacePersistency;

use crate::channel::device::Device;
use crate::face::{FaceSpec, PeerKey};
use crate::face_table::{FaceClass, FaceSystem};
use crate::shared::Command;
use crate::{DeviceKind, DeviceUri, Error, FaceInfo, FaceOptions, FaceUri};

/// What a device is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Listen,
    Connect,
}

/// Makes the face that `uri` leads to, and opens its device unless that is open.
pub(super) fn create(
    system: &FaceSystem,
    uri: &DeviceUri,
    options: &FaceOptions,
    purpose: Purpose,
) -> Result<FaceInfo, Error> {
    // Opening may take seconds, and workers need the face table meanwhile.
    let _one_at_a_time = system.opening.lock();
    let open =
        system.table.lock().devices.iter().find(|open| open.uri.is_same_device(uri)).cloned();
    let (device, peer) = match open {
        Some(device) => {
            let peer = peer_on(&device, uri)?;
            (device, peer)
        }
        None => open_device(system, uri, purpose)?,
    };
    let mut table = system.table.lock();
    if !table.devices.iter().any(|open| open.serial == device.serial) {
        return Err(Error::Setting(format!("{uri} was closed meanwhile; try again")));
    }
    if purpose == Purpose::Listen && !device.accepts.swap(true, Relaxed) {
        table.channels.push(FaceUri::Device(device.uri.clone()));
    }
    if let Some(face) = table.peer(&PeerKey::Device(device.serial, peer)) {
        return Err(Error::Exists(Box::new(system.shared.info(face))));
    }
    let spec = FaceSpec::on_device(&device, peer, FacePersistency::Persistent);
    // A face that can only be permanent ignores the persistency that was asked for.
    let persistency = options.persistency.filter(|_| !spec.transport.is_always_permanent());
    let options = FaceOptions { persistency, ..options.clone() };
    let face = table.add(FaceClass::Created, spec, &options, None);
    table.close_if_unused(&device);
    Ok(system.shared.info(&*face?))
}

fn open_device(
    system: &FaceSystem,
    uri: &DeviceUri,
    purpose: Purpose,
) -> Result<(Arc<Device>, Peer), Error> {
    let uri = match (uri.kind(), purpose) {
        (DeviceKind::Memif, Purpose::Listen) => uri.clone().or("role", "server"),
        (DeviceKind::Memif, Purpose::Connect) => uri.clone().or("role", "client"),
        _ => uri.clone(),
    };
    let queues = poolcache_devices::open(&uri.with_secret(), system.shared.workers.len())?;
    let Queue { tx, remote, .. } = &queues[0];
    let (remote, via) = (*remote, Station { mac: Mac::NDN_MULTICAST, vlan: 0 });
    let over_ip = |local| Peer::Udp { via, remote: SocketAddr::new(local, 0), local };
    let samples = [
        Peer::Ether(via),
        over_ip(Ipv4Addr::UNSPECIFIED.into()),
        over_ip(Ipv6Addr::UNSPECIFIED.into()),
    ];
    let mtus = samples.map(|peer| tx.mtu(&peer));

    let mut table = system.table.lock();
    table.devices_opened += 1;
    let device = Arc::new(Device {
        serial: table.devices_opened,
        uri,
        accepts: AtomicBool::new(false),
        mtus,
    });
    table.devices.push(device.clone());
    for (inbox, queue) in system.shared.workers.iter().zip(queues) {
        inbox.send(Command::OpenDevice(device.clone(), queue));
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
