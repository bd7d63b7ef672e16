//! What starting any program takes and gives: its settings, its processes, and how the load connects.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::slice;

use anyhow::Result;
use poolcache_load::{Plan, ProducerLink};
use poolcache_tests::{Address, Nfd, Process, free_port, name};

use crate::row::Row;

pub const PREFIX: &str = "/load";

/// What a program is started with. It inherits this thread's CPUs, which are `cpus`.
pub struct Launcher<'a> {
    pub row: &'a Row,
    pub dir: &'a Path,
    pub cpus: &'a [usize],
    pub poolcache: &'a Path,
}

/// A running program, which is killed on drop.
pub enum Processes {
    Nfd(Nfd),
    Other(Process),
    Pool(Vec<Process>),
}

impl Processes {
    pub fn all(&mut self) -> &mut [Process] {
        match self {
            Self::Nfd(nfd) => slice::from_mut(&mut nfd.process),
            Self::Other(process) => slice::from_mut(process),
            Self::Pool(members) => members,
        }
    }
}

/// Where a program's load connects.
pub enum Connection {
    Forwarder(Box<Plan>),
    /// The URI of a device.
    Echo(String),
}

pub fn loopback() -> Result<SocketAddr> {
    Ok((Ipv4Addr::LOCALHOST, free_port()?).into())
}

pub fn connection(consumer: &str, producer: ProducerLink) -> Result<Connection> {
    let (consumer, producer) = (Some(consumer.parse()?), Some(producer));
    Ok(Connection::Forwarder(Box::new(Plan {
        consumer,
        producer,
        prefix: name(PREFIX),
        ..Plan::default()
    })))
}

pub fn over_udp(forwarder: &Address, producer: &Address) -> Result<Connection> {
    connection(&forwarder.to_string(), ProducerLink::Listen(producer.to_string().parse()?))
}

pub fn over_unix(socket: &Address) -> Result<Connection> {
    connection(&socket.to_string(), ProducerLink::Register(socket.to_string().parse()?))
}
