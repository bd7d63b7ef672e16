//! The client role: make the memory, offer it to the server, and do so again when the server is back.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::thread;

use rustix::fs::{self, MemfdFlags, SealFlags};

use super::Config;
use super::channel::{Channel, Hangup, hang_up};
use super::interface::{Interface, Rings, TICK};
use super::interrupt::new_eventfd;
use super::message::{Hello, Message, RingPlace, VERSION};
use super::ring::{Buffers, Memory, Ring};
use crate::error::Problem;
use crate::memory::{CACHE_LINE, Mapping};

pub fn start(interface: &Arc<Interface>) -> Result<(), Problem> {
    let config = &interface.config;
    if u32::try_from(region_size(config, 2 * usize::from(config.rings), config.ring_size)).is_err()
    {
        return Err(Problem::new("the buffers would exceed 4 GiB", "lower queues, ring or buffer"));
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
        .map_err(Problem::resources)?;
    Ok(())
}

/// Makes one connection and serves it to its end.
fn connect(interface: &Interface) {
    let channel = match Channel::connect(&interface.config.path) {
        Ok(channel) => channel,
        Err(error) => {
            return interface.report(&Hangup(format!("cannot reach the server: {error}")));
        }
    };
    match handshake(&channel, &interface.config) {
        Ok(rings) => {
            let why = interface.serve(&channel, &rings);
            channel.disconnect(&why);
            Interface::retire(rings);
        }
        Err(why) => {
            interface.report(&why);
            channel.disconnect(&why);
        }
    }
}

fn handshake(channel: &Channel, config: &Config) -> Result<Rings, Hangup> {
    let request = |message: Message, file: Option<BorrowedFd<'_>>, expected: Message| {
        channel.send(&message, file)?;
        if channel.receive()?.0 == expected {
            Ok(())
        } else {
            hang_up("the server answered out of turn")
        }
    };
    let (Message::Hello(hello), _) = channel.receive()? else {
        return hang_up("the server did not begin with Hello");
    };
    if !(hello.min_version..=hello.max_version).contains(&VERSION) {
        return hang_up("the server does not speak memif 2.0");
    }
    request(
        Message::Init { version: VERSION, id: config.id, mode: 0, secret: config.secret },
        None,
        Message::Ack,
    )?;

    let places = lay_out(config, hello);
    let slots = 1 << places[0].log2_size;
    let size = region_size(config, places.len(), slots);
    let file = sealed_file(size)?;
    let memory = Memory::new(vec![Mapping::of(file.as_fd(), 0, size)?]);
    request(Message::AddRegion { index: 0, size: size as u64 }, Some(file.as_fd()), Message::Ack)?;

    let mut rings = Rings { incoming: Vec::new(), outgoing: Vec::new() };
    for (position, &place) in places.iter().enumerate() {
        let first = places.len() * ring_span(slots) + position * slots * stride(config);
        let buffers = Buffers {
            first: first as u32,
            stride: stride(config) as u32,
            size: config.buffer_size,
        };
        let ring = memory.ring(place, new_eventfd()?, Some(buffers));
        let ring = ring.ok_or_else(|| Hangup("the server overwrote a ring".into()))?;
        request(Message::AddRing(place), Some(ring.interrupt.as_fd()), Message::Ack).map_err(
            |why| match place.index {
                0 => why,
                index => Hangup(format!(
                    "{}; if the server has only {index} queues, add queues={index}",
                    why.0
                )),
            },
        )?;
        if place.to_server { &mut rings.outgoing } else { &mut rings.incoming }.push(ring);
    }
    request(Message::Connect, None, Message::Connected)?;
    Ok(rings)
}

/// As many rings, as large, as both sides allow. They come first in the region, then the buffers.
fn lay_out(config: &Config, hello: Hello) -> Vec<RingPlace> {
    let log2_size = (config.ring_size.ilog2() as u8).min(hello.max_log2_ring_size);
    let direction = |to_server, highest: u16| {
        (0..=highest.min(config.rings - 1)).map(move |index| (to_server, index))
    };
    let rings =
        direction(true, hello.max_ring_to_server).chain(direction(false, hello.max_ring_to_client));
    let place = |(position, (to_server, index))| {
        let offset = (position * ring_span(1 << log2_size)) as u32;
        RingPlace { to_server, index, region: 0, offset, log2_size, private_header: 0 }
    };
    rings.enumerate().map(place).collect()
}

fn ring_span(slots: usize) -> usize {
    Ring::footprint(slots).next_multiple_of(CACHE_LINE)
}

/// An odd number of cache lines, or the starts of all buffers would compete for a few cache sets.
fn stride(config: &Config) -> usize {
    ((config.buffer_size as usize).div_ceil(CACHE_LINE) | 1) * CACHE_LINE
}

fn region_size(config: &Config, rings: usize, slots: usize) -> usize {
    rings * (ring_span(slots) + slots * stride(config))
}

/// Memory that the server cannot take away from under us.
fn sealed_file(size: usize) -> Result<OwnedFd, Hangup> {
    let file =
        fs::memfd_create("poolcache-memif", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    fs::ftruncate(&file, size as u64)?;
    fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}
