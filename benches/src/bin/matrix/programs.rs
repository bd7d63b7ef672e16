//! Starts each program with the faces of a row, and says how its load reaches it.

use std::env;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Command, Stdio};
use std::slice;

use anyhow::{Context, Result, ensure};
use poolcache_load::{Plan, ProducerLink};
use poolcache_tests::{Address, Client, Forwarder, Nfd, Process, eventually, free_port, name};
use poolcache_wire::management::{ControlParameters, Verb};

use crate::row::{Face, Program, Row};

pub const PREFIX: &str = "/load";
/// The two ends of every veth pair.
const FORWARDER_MAC: &str = "02:00:00:00:00:01";
const LOAD_MAC: &str = "02:00:00:00:00:02";

/// A running program, which is killed on drop.
pub enum Running {
    Nfd(Nfd),
    Other(Process),
    Pool(Vec<Process>),
}

impl Running {
    pub fn processes(&mut self) -> &mut [Process] {
        match self {
            Self::Nfd(nfd) => slice::from_mut(&mut nfd.process),
            Self::Other(process) => slice::from_mut(process),
            Self::Pool(members) => members,
        }
    }
}

/// Where a program's load connects.
pub enum Entry {
    Forwarder(Box<Plan>),
    /// The URI of a device.
    Echo(String),
}

/// The command that a peer needs, if it is not on PATH.
pub fn missing(program: Program) -> Option<&'static str> {
    let command = match program {
        Program::Nfd => "nfd",
        Program::NdnRs => "ndn-fwd",
        Program::Testpmd => "dpdk-testpmd",
        Program::Poolcache | Program::Baseline | Program::Lone | Program::Relay => return None,
    };
    let path = env::var_os("PATH").unwrap_or_default();
    (!env::split_paths(&path).any(|dir| dir.join(command).is_file())).then_some(command)
}

/// What a program is started with. It inherits this thread's CPUs, which are `cpus`.
pub struct Launch<'a> {
    pub row: &'a Row,
    pub dir: &'a Path,
    pub cpus: &'a [usize],
    pub poolcache: &'a Path,
}

impl Launch<'_> {
    pub fn start(&self, program: Program) -> Result<(Running, Entry)> {
        if let (Program::Poolcache | Program::Baseline, Some(path)) = (program, self.row.pool) {
            return self.pool(path);
        }
        match program {
            Program::Lone => self.lone(),
            Program::Poolcache => self.poolcache(["down", "up"]),
            Program::Baseline => self.poolcache(["down2", "up2"]),
            Program::Nfd => self.nfd(),
            Program::NdnRs => self.ndn_rs(),
            Program::Relay => relay(),
            Program::Testpmd => self.testpmd(),
        }
    }

    /// It takes names for its veth pairs.
    fn poolcache(&self, [down, up]: [&str; 2]) -> Result<(Running, Entry)> {
        let unix = Address::Unix(self.dir.join("socket"));
        let (listen, via, entry) = match self.row.face {
            Face::Memif => {
                let memif =
                    |id, role| format!("memif://{}/memif?id={id}&role={role}", self.dir.display());
                // The load trusts the forwarder, which spares it a copy. The forwarder trusts nobody.
                let [consumer, producer] = [0, 1].map(|id| memif(id, "client&trusted=true"));
                let entry = entry(&consumer, ProducerLink::Connect(producer.parse()?))?;
                (Some(memif(0, "server")), Some(memif(1, "server")), entry)
            }
            Face::Xdp => {
                let (down, up) = (veth(down)?, veth(up)?);
                let producer = ProducerLink::Connect(up.load.parse()?);
                (Some(down.forwarder), Some(up.forwarder), entry(&down.load, producer)?)
            }
            Face::Udp | Face::UdpOffload => {
                let (listen, producer) = (Address::Udp(loopback()?), Address::Udp(loopback()?));
                let entry = by_udp(&listen, &producer)?;
                (Some(listen.to_string()), Some(producer.to_string()), entry)
            }
            Face::Unix => (None, None, by_unix(&unix)?),
        };
        let listen: Vec<_> = listen.into_iter().chain([unix.to_string()]).collect();
        let (workers, offload) = (self.row.workers, self.row.face != Face::Udp);
        let cpus: Vec<_> = self.cpus.iter().cycle().take(workers).collect();
        let route = via.map(|via| format!("[[route]]\nprefix = {PREFIX:?}\nvia = {via:?}\n"));
        let config = format!(
            "listen = {listen:?}\nmetrics = \"off\"\ncpus = {cpus:?}\n[log]\nlevel = \"error\"\n\
             [faces]\nudp_offload = {offload}\n{}",
            route.unwrap_or_default()
        );
        let mut process = self.spawn(Command::new(self.poolcache).arg("run"), &config)?;
        connect(&mut process, &unix)?.general_status()?;
        Ok((Running::Other(process), entry))
    }

    fn nfd(&self) -> Result<(Running, Entry)> {
        let nfd = Nfd::start()?;
        let entry = self.managed(nfd.connect()?, &nfd.unix(), &nfd.udp())?;
        Ok((Running::Nfd(nfd), entry))
    }

    /// Like the others, it is told not to check signatures.
    fn ndn_rs(&self) -> Result<(Running, Entry)> {
        let (socket, udp) = (self.dir.join("socket"), loopback()?);
        let config = format!(
            "[engine]\ncs_capacity_mb = 64\npipeline_channel_cap = 4096\npipeline_threads = 1\n\
             [[face]]\nkind = \"udp\"\nbind = \"{udp}\"\n[management]\nface_socket = {socket:?}\n\
             [security]\nprofile = \"disabled\"\n[logging]\nlevel = \"error\"\n"
        );
        let mut process = self.spawn(Command::new("ndn-fwd").env("HOME", self.dir), &config)?;
        let unix = Address::Unix(socket);
        let entry = self.managed(connect(&mut process, &unix)?, &unix, &Address::Udp(udp))?;
        Ok((Running::Other(process), entry))
    }

    fn testpmd(&self) -> Result<(Running, Entry)> {
        let (device, mode, load) = if self.row.face == Face::Memif {
            let socket = self.dir.join("memif").display().to_string();
            let device = format!("net_memif,role=server,socket={socket},socket-abstract=no");
            (device, "io", format!("memif://{socket}?role=client&trusted=true"))
        } else {
            ("net_af_xdp,iface=echo-forwarder".into(), "macswap", veth("echo")?.load)
        };
        let mut command = Command::new("dpdk-testpmd");
        command.args("--no-pci --no-huge -m 512 --no-shconf --no-telemetry".split(' '));
        command
            .args(["--log-level=*:critical".into(), format!("--lcores=0@{0},1@{0}", self.cpus[0])]);
        command.args([&format!("--vdev={device}"), "--", "--total-num-mbufs=16384"]);
        command.arg(format!("--forward-mode={mode}")).env("RUNTIME_DIRECTORY", self.dir);
        // It ends when its input does.
        let process = Process::spawn_reading(&mut command, Stdio::piped())?;
        Ok((Running::Other(process), Entry::Echo(load)))
    }

    fn spawn(&self, command: &mut Command, config: &str) -> Result<Process> {
        let path = self.dir.join("config.toml");
        fs::write(&path, config)?;
        Process::spawn(command.arg("--config").arg(path))
    }

    /// The entry of a forwarder that gets its route by NFD's management protocol.
    fn managed(&self, mut client: Client, unix: &Address, udp: &Address) -> Result<Entry> {
        if self.row.face == Face::Unix {
            return by_unix(unix);
        }
        let mut command = |verb, with| {
            let reply = client.try_command(verb, &with)?;
            ensure!(reply.code == 200, "{verb:?} was refused: {} {:?}", reply.code, reply.text);
            reply.body.context("the reply has no body")
        };
        let producer = Address::Udp(loopback()?);
        let face = ControlParameters { uri: Some(producer.to_string()), ..Default::default() };
        let face_id = command(Verb::FaceCreate, face)?.face_id;
        let route = ControlParameters { name: Some(name(PREFIX)), face_id, ..Default::default() };
        command(Verb::RibRegister, route)?;
        by_udp(udp, &producer)
    }
}

fn relay() -> Result<(Running, Entry)> {
    let (listen, producer) = (loopback()?, loopback()?);
    let addresses = [listen, producer].map(|address| address.to_string());
    let mut process =
        Process::spawn(Command::new(env::current_exe()?).arg("--relay").args(addresses))?;
    process.wait_for_output("ready")?;
    Ok((Running::Other(process), by_udp(&Address::Udp(listen), &Address::Udp(producer))?))
}

pub fn loopback() -> Result<SocketAddr> {
    Ok((Ipv4Addr::LOCALHOST, free_port()?).into())
}

fn connect(process: &mut Process, unix: &Address) -> Result<Client> {
    eventually("the forwarder's socket", || {
        process.ensure_running()?;
        Ok(Client::connect(unix).ok())
    })
}

fn entry(consumer: &str, producer: ProducerLink) -> Result<Entry> {
    let (consumer, producer) = (Some(consumer.parse()?), Some(producer));
    Ok(Entry::Forwarder(Box::new(Plan {
        consumer,
        producer,
        prefix: name(PREFIX),
        ..Plan::default()
    })))
}

pub fn by_udp(forwarder: &Address, producer: &Address) -> Result<Entry> {
    entry(&forwarder.to_string(), ProducerLink::Listen(producer.to_string().parse()?))
}

fn by_unix(socket: &Address) -> Result<Entry> {
    entry(&socket.to_string(), ProducerLink::Register(socket.to_string().parse()?))
}

/// The URIs by which each end of a veth pair reaches the other.
struct Veth {
    forwarder: String,
    load: String,
}

fn veth(pair: &str) -> Result<Veth> {
    let queues = "numrxqueues 1 numtxqueues 1";
    for arguments in [
        format!(
            "link add {pair}-forwarder address {FORWARDER_MAC} {queues} type veth \
             peer name {pair}-load address {LOAD_MAC} {queues}"
        ),
        format!("link set {pair}-forwarder up"),
        format!("link set {pair}-load up"),
    ] {
        Process::run(Command::new("ip").args(arguments.split(' ')))?;
    }
    Ok(Veth {
        forwarder: format!("xdp://{pair}-forwarder?remote={LOAD_MAC}"),
        load: format!("xdp://{pair}-load?remote={FORWARDER_MAC}"),
    })
}
