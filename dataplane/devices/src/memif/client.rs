//! The client role: make the memory, offer it to the server, and do so again when the server is back.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::thread;

use rustix::fs::{self, MemfdFlags, SealFlags};

use super::channel::{ControlChannel, DisconnectReason, disconnect_with};
use super::config::MemifConfig;
use super::interface::{ConnectedRings, MemifInterface, TICK};
use super::interrupt::new_eventfd;
use super::message::{Hello, Message, RingLocation, VERSION};
use super::ring::{BufferLayout, MemifRing, SharedRegions};
use crate::error::SetupError;
use crate::memory::{CACHE_LINE, Mapping};

pub fn start(interface: &Arc<MemifInterface>) -> Result<(), SetupError> {
    let config = &interface.config;
    if u32::try_from(region_size(config, 2 * usize::from(config.rings), config.ring_size)).is_err()
    {
        return Err(SetupError::new(
            "the buffers would exceed 4 GiB",
            "lower queues, ring or buffer",
        ));
    }
    let interface = interface.clone();
    let keep_connected = move || {
        while !interface.is_closed() {
            connect(&interface);
            thread::sleep(TICK);
        }
    };
    thread::Builder::new()
        .name("memif-client".into())
        .spawn(keep_connected)
        .map_err(SetupError::resources)?;
    Ok(())
}

/// Makes one connection and serves it to its end.
fn connect(interface: &MemifInterface) {
    let channel = match ControlChannel::connect(&interface.config.path) {
        Ok(channel) => channel,
        Err(error) => {
            return interface
                .report(&DisconnectReason(format!("cannot reach the server: {error}")));
        }
    };
    match handshake(&channel, &interface.config) {
        Ok(rings) => {
            let why = interface.serve(&channel, &rings);
            channel.disconnect(&why);
            MemifInterface::retire(rings);
        }
        Err(why) => {
            interface.report(&why);
            channel.disconnect(&why);
        }
    }
}

fn handshake(
    channel: &ControlChannel,
    config: &MemifConfig,
) -> Result<ConnectedRings, DisconnectReason> {
    let request = |message: Message, file: Option<BorrowedFd<'_>>, expected: Message| {
        channel.send(&message, file)?;
        if channel.receive()?.0 == expected {
            Ok(())
        } else {
            disconnect_with("the server answered out of turn")
        }
    };
    let (Message::Hello(hello), _) = channel.receive()? else {
        return disconnect_with("the server did not begin with Hello");
    };
    if !(hello.min_version..=hello.max_version).contains(&VERSION) {
        return disconnect_with("the server does not speak memif 2.0");
    }
    request(
        Message::Init { version: VERSION, id: config.id, mode: 0, secret: config.secret },
        None,
        Message::Ack,
    )?;

    let locations = lay_out(config, hello);
    let slots = 1 << locations[0].log2_size;
    let size = region_size(config, locations.len(), slots);
    let file = sealed_file(size)?;
    let memory = SharedRegions::new(vec![Mapping::of(file.as_fd(), 0, size)?]);
    request(Message::AddRegion { index: 0, size: size as u64 }, Some(file.as_fd()), Message::Ack)?;

    let mut rings = ConnectedRings { incoming: Vec::new(), outgoing: Vec::new() };
    for (position, &location) in locations.iter().enumerate() {
        let first = locations.len() * ring_span(slots) + position * slots * stride(config);
        let buffers = BufferLayout {
            first: first as u32,
            stride: stride(config) as u32,
            size: config.buffer_size,
        };
        let ring = memory.ring(location, new_eventfd()?, Some(buffers));
        let ring = ring.ok_or_else(|| DisconnectReason("the server overwrote a ring".into()))?;
        request(Message::AddRing(location), Some(ring.interrupt.as_fd()), Message::Ack).map_err(
            |why| match location.index {
                0 => why,
                index => DisconnectReason(format!(
                    "{}; if the server has only {index} queues, add queues={index}",
                    why.0
                )),
            },
        )?;
        if location.to_server { &mut rings.outgoing } else { &mut rings.incoming }.push(ring);
    }
    request(Message::Connect, None, Message::Connected)?;
    Ok(rings)
}

/// As many rings, as large, as both sides allow. They come first in the region, then the buffers.
fn lay_out(config: &MemifConfig, hello: Hello) -> Vec<RingLocation> {
    let log2_size = (config.ring_size.ilog2() as u8).min(hello.max_log2_ring_size);
    let direction = |to_server, highest: u16| {
        (0..=highest.min(config.rings - 1)).map(move |index| (to_server, index))
    };
    let rings =
        direction(true, hello.max_ring_to_server).chain(direction(false, hello.max_ring_to_client));
    let location = |(position, (to_server, index))| {
        let offset = (position * ring_span(1 << log2_size)) as u32;
        RingLocation { to_server, index, region: 0, offset, log2_size, private_header: 0 }
    };
    rings.enumerate().map(location).collect()
}

fn ring_span(slots: usize) -> usize {
    MemifRing::footprint(slots).next_multiple_of(CACHE_LINE)
}

/// An odd number of cache lines, or the starts of all buffers would compete for a few cache sets.
fn stride(config: &MemifConfig) -> usize {
    ((config.buffer_size as usize).div_ceil(CACHE_LINE) | 1) * CACHE_LINE
}

fn region_size(config: &MemifConfig, rings: usize, slots: usize) -> usize {
    rings * (ring_span(slots) + slots * stride(config))
}

/// Memory that the server cannot take away from under us.
fn sealed_file(size: usize) -> Result<OwnedFd, DisconnectReason> {
    let file =
        fs::memfd_create("poolcache-memif", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    fs::ftruncate(&file, size as u64)?;
    fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}
