//! Starts each program with the faces of a row, and says how its load reaches it.

use std::env;
use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use poolcache_load::ProducerLink;
use poolcache_tests::{Address, Client, Forwarder, Nfd, Process, eventually, name};
use poolcache_wire::management::{ControlParameters, Verb};

use crate::launch::{
    Connection, Launcher, PREFIX, Processes, connection, loopback, over_udp, over_unix,
};
use crate::row::{Face, Program};

/// The two ends of every veth pair.
const FORWARDER_MAC: &str = "02:00:00:00:00:01";
const LOAD_MAC: &str = "02:00:00:00:00:02";

/// The command that a peer needs, if it is not on PATH.
pub fn missing_command(program: Program) -> Option<&'static str> {
    let command = match program {
        Program::Nfd => "nfd",
        Program::NdnRs => "ndn-fwd",
        Program::Testpmd => "dpdk-testpmd",
        Program::Poolcache | Program::Baseline | Program::Lone | Program::Relay => return None,
    };
    let path = env::var_os("PATH").unwrap_or_default();
    (!env::split_paths(&path).any(|dir| dir.join(command).is_file())).then_some(command)
}

impl Launcher<'_> {
    pub fn start(&self, program: Program) -> Result<(Processes, Connection)> {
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

    /// `down` and `up` name its veth pairs.
    fn poolcache(&self, [down, up]: [&str; 2]) -> Result<(Processes, Connection)> {
        let unix = Address::Unix(self.dir.join("socket"));
        let (listen, via, connection) = match self.row.face {
            Face::Memif => {
                let memif =
                    |id, role| format!("memif://{}/memif?id={id}&role={role}", self.dir.display());
                // The load trusts the forwarder, which spares it a copy. The forwarder trusts nobody.
                let [consumer, producer] = [0, 1].map(|id| memif(id, "client&trusted=true"));
                let connection = connection(&consumer, ProducerLink::Connect(producer.parse()?))?;
                (Some(memif(0, "server")), Some(memif(1, "server")), connection)
            }
            Face::Xdp => {
                let (down, up) = (veth(down)?, veth(up)?);
                let producer = ProducerLink::Connect(up.load.parse()?);
                (Some(down.forwarder), Some(up.forwarder), connection(&down.load, producer)?)
            }
            Face::Udp | Face::UdpOffload => {
                let (listen, producer) = (Address::Udp(loopback()?), Address::Udp(loopback()?));
                let connection = over_udp(&listen, &producer)?;
                (Some(listen.to_string()), Some(producer.to_string()), connection)
            }
            Face::Unix => (None, None, over_unix(&unix)?),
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
        Ok((Processes::Other(process), connection))
    }

    fn nfd(&self) -> Result<(Processes, Connection)> {
        let nfd = Nfd::start()?;
        let connection = self.managed(nfd.connect()?, &nfd.unix(), &nfd.udp())?;
        Ok((Processes::Nfd(nfd), connection))
    }

    /// Starts ndn-rs, which like the others is told not to check signatures.
    fn ndn_rs(&self) -> Result<(Processes, Connection)> {
        let (socket, udp) = (self.dir.join("socket"), loopback()?);
        let config = format!(
            "[engine]\ncs_capacity_mb = 64\npipeline_channel_cap = 4096\npipeline_threads = 1\n\
             [[face]]\nkind = \"udp\"\nbind = \"{udp}\"\n[management]\nface_socket = {socket:?}\n\
             [security]\nprofile = \"disabled\"\n[logging]\nlevel = \"error\"\n"
        );
        let mut process = self.spawn(Command::new("ndn-fwd").env("HOME", self.dir), &config)?;
        let unix = Address::Unix(socket);
        let connection = self.managed(connect(&mut process, &unix)?, &unix, &Address::Udp(udp))?;
        Ok((Processes::Other(process), connection))
    }

    fn testpmd(&self) -> Result<(Processes, Connection)> {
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
        // testpmd exits when its standard input closes.
        let process = Process::spawn_reading(&mut command, Stdio::piped())?;
        Ok((Processes::Other(process), Connection::Echo(load)))
    }

    pub fn spawn(&self, command: &mut Command, config: &str) -> Result<Process> {
        // The members of a pool share the folder, so each file needs a name of its own.
        let (_, path) = tempfile::NamedTempFile::with_suffix_in(".toml", self.dir)?.keep()?;
        fs::write(&path, config)?;
        Process::spawn(command.arg("--config").arg(path))
    }

    /// Gives a forwarder its route by NFD's management protocol, and returns how the load connects.
    fn managed(&self, mut client: Client, unix: &Address, udp: &Address) -> Result<Connection> {
        if self.row.face == Face::Unix {
            return over_unix(unix);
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
        over_udp(udp, &producer)
    }
}

fn relay() -> Result<(Processes, Connection)> {
    let (listen, producer) = (loopback()?, loopback()?);
    let addresses = [listen, producer].map(|address| address.to_string());
    let mut process =
        Process::spawn(Command::new(env::current_exe()?).arg("--relay").args(addresses))?;
    process.wait_for_output("ready")?;
    Ok((Processes::Other(process), over_udp(&Address::Udp(listen), &Address::Udp(producer))?))
}

fn connect(process: &mut Process, unix: &Address) -> Result<Client> {
    eventually("the forwarder's socket", || {
        process.ensure_running()?;
        Ok(Client::connect(unix).ok())
    })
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
