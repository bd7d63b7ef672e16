//! `poolcache load`: arguments and printing around the load generator.

use std::time::Duration;

use anyhow::{bail, ensure};
use poolcache_load::{FaceUri, Io, Load, Names, Pace, Plan, ProducerLink};
use poolcache_wire::NameBuf;
use signal_hook::consts::SIGTERM;

use crate::{interrupt, print};

const EXAMPLES: &str = "Examples:
  poolcache load unix:///run/nfd/nfd.sock
  poolcache load unix:///run/nfd/nfd.sock --hits --payload 8000 --json
  poolcache load udp://127.0.0.1:6363 --producer unix:///run/nfd/nfd.sock --rate 10000
  poolcache load udp://127.0.0.1:6363 --listen udp://127.0.0.1:7001   # /load is routed there
  poolcache load --role producer --listen udp://127.0.0.1:7001";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Role {
    Both,
    Consumer,
    Producer,
}

/// Measure any NDN forwarder with a consumer and a producer: rate, loss and latency
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The forwarder: unix://, udp://, tcp://, ws://, memif://, xdp:// or ether://
    #[arg(value_name = "URI", value_parser = FaceUri::resolve)]
    forwarder: Option<FaceUri>,
    /// Which roles this process plays
    #[arg(long, value_enum, default_value = "both")]
    role: Role,
    /// Where the producer connects, if not to the same address as the consumer
    #[arg(long, value_name = "URI", value_parser = FaceUri::resolve)]
    producer: Option<FaceUri>,
    /// Let the producer listen here; the forwarder needs a static route to it
    #[arg(long, value_name = "URI", value_parser = FaceUri::resolve, conflicts_with = "producer")]
    listen: Option<FaceUri>,
    /// Do not register the prefix; the forwarder has a static route to the producer's face
    #[arg(long)]
    no_register: bool,
    /// What all names begin with
    #[arg(long, value_name = "NAME", default_value = "/load")]
    prefix: NameBuf,
    /// Bytes of content in each Data
    #[arg(long, value_name = "BYTES", default_value_t = Plan::default().payload)]
    payload: usize,
    /// Ask for the same names again and again, so that the cache answers
    #[arg(long)]
    hits: bool,
    /// How many names to repeat
    #[arg(long, value_name = "N", default_value_t = 4096, requires = "hits")]
    names: usize,
    /// Closed loop: keep this many Interests outstanding
    #[arg(long, value_name = "N", default_value_t = 256)]
    window: usize,
    /// Open loop: send this many Interests a second
    #[arg(long, value_name = "N", conflicts_with = "window")]
    rate: Option<u64>,
    /// How long to measure [default: 5; with --count or for a producer alone, no limit]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
    /// Stop after this many Interests
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// How long to run before measuring
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "0.2")]
    warmup: Duration,
    /// The lifetime of an Interest, after which it counts as lost
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    timeout: Duration,
    /// Send and receive UDP without segmentation and receive offload
    #[arg(long)]
    no_offload: bool,
    /// Fragment to this size on the faces that this end opens
    #[arg(long, value_name = "BYTES")]
    mtu: Option<usize>,
    /// auto, io_uring or epoll
    #[arg(long, default_value = "auto")]
    io: Io,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text.strip_suffix('s').unwrap_or(text).parse().ok();
    number
        .and_then(|number| Duration::try_from_secs_f64(number).ok())
        .ok_or("give seconds, like 5 or 0.5")
}

impl Args {
    fn plan(&self) -> anyhow::Result<Plan> {
        let forwarder = || match &self.forwarder {
            Some(uri) => Ok(uri.clone()),
            None => bail!("name the forwarder, as in: poolcache load unix:///run/nfd/nfd.sock"),
        };
        let producer = match (self.role, &self.listen, &self.producer) {
            (Role::Consumer, None, None) => None,
            (Role::Consumer, ..) => bail!("a consumer alone takes neither --listen nor --producer"),
            (_, Some(uri), _) => Some(ProducerLink::Listen(uri.clone())),
            (_, None, own) => {
                let link =
                    if self.no_register { ProducerLink::Connect } else { ProducerLink::Register };
                Some(link(own.clone().map_or_else(forwarder, Ok)?))
            }
        };
        let defaults = Plan::default();
        let is_endless = self.count.is_some() || self.role == Role::Producer;
        Ok(Plan {
            consumer: (self.role != Role::Producer).then(forwarder).transpose()?,
            producer,
            prefix: self.prefix.clone(),
            payload: self.payload,
            names: if self.hits { Names::Repeated(self.names) } else { Names::Distinct },
            pace: self.rate.map_or(Pace::Window(self.window), Pace::Rate),
            warmup: self.warmup,
            duration: self.duration.or(defaults.duration.filter(|_| !is_endless)),
            count: self.count,
            timeout: self.timeout,
            udp_offload: !self.no_offload,
            mtu: self.mtu,
            io: self.io,
            ..defaults
        })
    }
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let load = Load::start(args.plan()?)?;
    let stop = interrupt::flag()?;
    // Scripts stop a producer with SIGTERM, and it should still print its report.
    signal_hook::flag::register(SIGTERM, stop.clone())?;
    if args.role == Role::Producer {
        let address = load.listening().map(|uri| format!(" on {uri}")).unwrap_or_default();
        eprintln!("serving {}{address}; Ctrl-C gives the report", args.prefix);
    }
    let report = load.run(&stop)?;
    if args.json {
        print::json(&serde_json::to_value(&report)?)?;
    } else {
        print::text(&report.to_string())?;
    }
    let wrong = report.consumer.map_or(0, |seen| seen.wrong);
    ensure!(wrong == 0, "{wrong} packets came back that differ from what the producer made");
    Ok(())
}
