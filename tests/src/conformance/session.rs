//! The forwarder under test, and the faces and names that one rule uses on it.

use std::fmt::{self, Display, Formatter};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use anyhow::{Context, Result, ensure};
use poolcache_wire::management::{
    ChannelStatus, ControlParameters, FaceQueryFilter, FaceStatus, Verb,
};
use poolcache_wire::{NackReason, NameBuf};

use crate::client::random;
use crate::{Address, Client, Encode, Received, data, eventually, interest, name};

/// A forwarder on this host, with the loopback listeners that it reports.
#[derive(Clone, Debug)]
pub struct Target {
    local: Address,
    udp: Option<SocketAddr>,
    tcp: Option<SocketAddr>,
}

impl Target {
    /// Connects to a forwarder's Unix socket or loopback TCP port, and asks where else it listens.
    pub fn discover(local: Address) -> Result<Self> {
        let is_local = match &local {
            Address::Unix(_) => true,
            Address::Tcp(address) => address.ip().is_loopback(),
            Address::Udp(_) => false,
        };
        ensure!(is_local, "{local} gives no local face; use a Unix socket or TCP on loopback");
        let mut client = Client::connect(&local)?;
        ensure!(
            client.next_hops(&NameBuf::new())?.is_empty(),
            "the forwarder has a route for /, which would take the suite's Interests; remove it"
        );
        let mut target = Self { local, udp: None, tcp: None };
        let loopback = |address: SocketAddr| {
            let reachable = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::LOCALHOST].map(Into::into);
            reachable.contains(&address.ip()).then(|| (Ipv4Addr::LOCALHOST, address.port()).into())
        };
        for channel in client.dataset::<ChannelStatus>("faces", "channels")? {
            match channel.local_uri.parse() {
                Ok(Address::Udp(address)) => target.udp = target.udp.or(loopback(address)),
                Ok(Address::Tcp(address)) => target.tcp = target.tcp.or(loopback(address)),
                _ => {}
            }
        }
        Ok(target)
    }
}

/// The kind of listener that a rule needs and the forwarder lacks.
#[derive(Debug)]
pub struct MissingListener(&'static str);

impl Display for MissingListener {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "the forwarder does not listen for {} on 127.0.0.1", self.0)
    }
}

impl std::error::Error for MissingListener {}

/// Parameters that hold only a name.
pub fn named(name: &NameBuf) -> ControlParameters {
    ControlParameters { name: Some(name.clone()), ..Default::default() }
}

/// Parameters that hold only a face's number.
pub fn on_face(face: u64) -> ControlParameters {
    ControlParameters { face_id: Some(face), ..Default::default() }
}

/// One rule's use of the forwarder. Dropping it takes back what the rule set up.
#[derive(Debug)]
pub struct Session {
    target: Target,
    /// The prefix of this rule's names.
    pub root: NameBuf,
    /// A local face for commands and datasets.
    pub control: Client,
    undo: Vec<(Verb, ControlParameters)>,
}

impl Session {
    pub fn open(target: &Target) -> Result<Self> {
        let root = name(&format!("/poolcache-conformance/{:016x}", random()));
        let control = Client::connect(&target.local)?;
        Ok(Self { target: target.clone(), root, control, undo: Vec::new() })
    }

    /// A name under this rule's prefix.
    pub fn name(&self, suffix: impl Display) -> NameBuf {
        name(&format!("{}/{suffix}", self.root))
    }

    /// This rule's prefix under `/localhost` or `/localhop`.
    pub fn scoped(&self, scope: &str) -> NameBuf {
        name(&format!("/{scope}{}", self.root))
    }

    pub fn udp(&self) -> Result<SocketAddr> {
        Ok(self.target.udp.ok_or(MissingListener("UDP"))?)
    }

    pub fn tcp(&self) -> Result<SocketAddr> {
        Ok(self.target.tcp.ok_or(MissingListener("TCP"))?)
    }

    /// Sends this command when the rule ends, however it ends.
    pub fn undo_with(&mut self, verb: Verb, parameters: ControlParameters) {
        self.undo.push((verb, parameters));
    }

    /// A new local application.
    pub fn app(&self) -> Result<Client> {
        Client::connect(&self.target.local)
    }

    /// Adds a next hop straight to the FIB, where it holds from the moment of the reply.
    pub fn route(&mut self, prefix: &NameBuf, face: u64, cost: u64) -> Result<()> {
        let hop = ControlParameters { face_id: Some(face), cost: Some(cost), ..named(prefix) };
        self.control.command(Verb::FibAddNextHop, &hop).map(drop)
    }

    /// A new local application that is a next hop of `prefix`.
    pub fn producer_of(&mut self, prefix: &NameBuf, cost: u64) -> Result<Client> {
        let mut producer = self.app()?;
        self.route(prefix, producer.face_id()?, cost)?;
        Ok(producer)
    }

    /// A new local application that is a next hop of this rule's prefix.
    pub fn producer(&mut self, cost: u64) -> Result<Client> {
        self.producer_of(&self.root.clone(), cost)
    }

    /// A consumer and a producer of this rule's prefix.
    pub fn pair(&mut self) -> Result<Pair> {
        Ok(Pair { consumer: self.app()?, producer: self.producer(0)? })
    }

    /// Creates a face that lasts until the rule ends, and gives the reply's body.
    pub fn create(&mut self, to: &Address, with: ControlParameters) -> Result<ControlParameters> {
        let request = ControlParameters { uri: Some(to.to_string()), ..with };
        let body = self.control.command(Verb::FaceCreate, &request)?;
        self.undo_with(Verb::FaceDestroy, on_face(body.face_id.context("no FaceId")?));
        Ok(body)
    }

    /// A neighbouring router on a UDP face, which is never local, and that face's number.
    pub fn router(&mut self) -> Result<(Client, u64)> {
        self.router_with(ControlParameters::default())
    }

    /// [`Session::router`], with more parameters for `faces/create`.
    pub fn router_with(&mut self, with: ControlParameters) -> Result<(Client, u64)> {
        let mut forwarder = self.udp()?;
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        let body = self.create(&Address::Udp(socket.local_addr()?), with)?;
        if let Some(Ok(Address::Udp(local))) = body.local_uri.map(|uri| uri.parse()) {
            forwarder.set_port(local.port());
        }
        socket.connect(forwarder)?;
        Ok((Client::over_udp(socket), body.face_id.context("no FaceId")?))
    }

    /// Chooses a strategy such as `multicast` for this rule's prefix, and gives the reply's body.
    pub fn strategy(&mut self, strategy: &str) -> Result<ControlParameters> {
        let strategy = Some(name(&format!("/localhost/nfd/strategy/{strategy}")));
        self.undo_with(Verb::StrategyUnset, named(&self.root));
        self.control
            .command(Verb::StrategySet, &ControlParameters { strategy, ..named(&self.root) })
    }

    /// Waits until the forwarder has dealt with what `client` sent, to which it sends no answer.
    pub fn wait_until_processed(&self, client: &mut Client) -> Result<()> {
        let unrouted = name(&format!("/poolcache-conformance/unrouted/{:x}", random()));
        client.send(interest(&unrouted))?;
        client.expect_nack(&unrouted, NackReason::NoRoute)?;
        // Another worker may still hold the earlier packets.
        client.expect_nothing()
    }

    /// What `faces/query` says of a face, once that is as `wanted`.
    pub fn face(&mut self, face: u64, wanted: impl Fn(&FaceStatus) -> bool) -> Result<FaceStatus> {
        let filter = FaceQueryFilter { face_id: Some(face), ..Default::default() };
        let mut last = None;
        eventually("a face's status", || {
            last = self.control.query_faces(&filter)?.pop();
            Ok(last.clone().filter(&wanted))
        })
        .with_context(|| format!("face {face} is {last:?}"))
    }

    /// Waits until `fib/list` gives `prefix` exactly these faces and costs.
    pub fn expect_hops(&mut self, prefix: &NameBuf, wanted: &[(u64, u64)]) -> Result<()> {
        let mut hops = Vec::new();
        eventually(&format!("the next hops {wanted:?}"), || {
            hops = self.control.next_hops(prefix)?.iter().map(|h| (h.face_id, h.cost)).collect();
            let same = hops.len() == wanted.len() && wanted.iter().all(|hop| hops.contains(hop));
            Ok(same.then_some(()))
        })
        .with_context(|| format!("{prefix} has the next hops {hops:?}"))
    }

    /// Fails unless a command is refused with this code.
    pub fn expect_code(&mut self, code: u32, verb: Verb, with: &ControlParameters) -> Result<()> {
        let reply = self.control.try_command(verb, with)?;
        ensure!(reply.code == code, "{verb:?} gave {} {:?}, not {code}", reply.code, reply.text);
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        while let Some((verb, parameters)) = self.undo.pop() {
            if let Err(error) = self.control.command(verb, &parameters) {
                eprintln!("could not clean up after a rule: {error:#}");
            }
        }
    }
}

/// A consumer, and the producer that its Interests are routed to.
#[derive(Debug)]
pub struct Pair {
    pub consumer: Client,
    pub producer: Client,
}

impl Pair {
    /// Sends an Interest, which must reach the producer, and gives it as it arrived there.
    pub fn send_interest(&mut self, interest: impl Encode) -> Result<Received> {
        let bytes = interest.into_bytes();
        self.consumer.send(&bytes)?;
        self.producer.expect_interest(&poolcache_wire::Interest::parse(&bytes)?.name().to_buf())
    }

    /// Sends Data, which must reach the consumer unchanged, and gives it as it arrived there.
    pub fn send_data(&mut self, data: impl Encode) -> Result<Received> {
        let bytes = data.into_bytes();
        self.producer.send(&bytes)?;
        let got =
            self.consumer.expect_data(&poolcache_wire::Data::parse(&bytes)?.name().to_buf())?;
        ensure!(got.packet == bytes, "the consumer got other bytes than the producer sent");
        Ok(got)
    }

    /// An Interest for `name` reaches the producer, and its Data comes back.
    pub fn exchange(&mut self, name: &NameBuf) -> Result<Received> {
        self.send_interest(interest(name))?;
        self.send_data(data(name))
    }

    /// Sends an Interest, which the cache must answer without asking the producer.
    pub fn expect_hit(&mut self, interest: impl Encode) -> Result<Received> {
        let got = self.consumer.fetch(interest).context("expected a cache hit")?;
        self.producer.expect_nothing().map(|()| got)
    }
}
