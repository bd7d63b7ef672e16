//! One run: every node of a world, driven by requests in virtual time.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use poolcache_dataplane::Instant;
use poolcache_topology::{LinkId, NodeId, Role};

use crate::deployment::Deployment;
use crate::metrics::outcome::{Outcome, Store};
use crate::network::{Event, Network, Traffic};
use crate::nodes::Router;
use crate::nodes::{Consumer, Producer};
use crate::observer::{Load, Tally};
use crate::seeds::Seeds;
use crate::sensors::Field;
use crate::workload::{Demand, Log};
use crate::world::World;
use crate::world::routes::Routes;
use crate::{Combination, Error, Scenario};

/// What a node can reach while it acts: the links and the clock, and the observer.
pub(crate) struct Context<'a> {
    pub network: Network<'a>,
    pub tally: Tally<'a>,
    /// They answer in the producers' place.
    pub sensors: Option<Box<Field<'a>>>,
}

enum Node<'a> {
    Router(Box<Router>),
    Consumer(Box<Consumer<'a>>),
    Producer(Producer<'a>),
}

/// Something that happens to the whole network.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Milestone {
    WarmedUp,
    /// Routing catches up with the links as they were at this time.
    Reroute(Duration),
}

struct Run<'a> {
    world: &'a World,
    deployment: Deployment<'a>,
    nodes: Vec<Node<'a>>,
    context: Context<'a>,
    /// The latest first.
    milestones: Vec<(Instant, Milestone)>,
    routes: Option<Routes>,
    /// The packet that is being delivered.
    frame: Vec<u8>,
    brake: Brake<'a>,
}

/// Looks now and then whether the run is to stop, so that even the shortest has something to show.
struct Brake<'a> {
    stop: &'a AtomicBool,
    events: u64,
    is_on: bool,
}

impl Brake<'_> {
    const EVENTS_BETWEEN_LOOKS: u64 = 4096;

    #[inline(always)]
    fn count_event(&mut self) {
        self.events += 1;
        if self.events.is_multiple_of(Self::EVENTS_BETWEEN_LOOKS) {
            self.is_on = self.stop.load(Relaxed);
        }
    }
}

/// How long a consumer waits for an answer.
pub(crate) fn timeout_ms(scenario: &Scenario, world: &World) -> u64 {
    let suitable = (3 * world.ways.longest_round_trip.as_millis() as u64).max(1000);
    scenario.workload.timeout_ms.unwrap_or(suitable)
}

/// Runs one combination until its last request is answered or given up, or `stop` is set.
pub(crate) fn simulate<'a>(
    scenario: &'a Scenario,
    combination: &'a Combination,
    world: &'a World,
    log: Option<&'a Log>,
    seeds: Seeds,
    stop: &'a AtomicBool,
) -> Result<Outcome<'a>, Error> {
    let mut demand = Demand::new(&scenario.workload, combination.alpha, log, world, seeds)?;
    let counts_from = demand.counts_from();
    let mut run = Run::new(scenario, combination, world, counts_from, seeds, stop)?;
    let mut last = counts_from;
    while let Some(request) = demand.next_request() {
        run.advance(request.at, |_| true);
        if run.brake.is_on {
            break;
        }
        run.context.network.advance(request.at);
        last = last.max(request.at);
        if let Some(sensors) = &mut run.context.sensors {
            sensors.meet(demand.name(), request.origin, &mut run.context.network);
        }
        let consumer = &mut run.nodes[world.consumers[request.consumer].index()];
        let way = world.ways.get(request.origin, request.consumer);
        if let (Node::Consumer(consumer), Some(way)) = (consumer, way) {
            consumer.fetch(demand.name(), way, &mut run.context);
        }
    }
    run.advance(Instant::NEVER, Tally::has_open_requests);
    if run.context.tally.counts.requests == 0 && !run.brake.is_on {
        return Err(Error::new(
            "no request falls in the measured time; shorten the warm-up, or raise the rate or duration",
        ));
    }
    Ok(run.finish((last - counts_from).as_secs_f64()))
}

impl<'a> Run<'a> {
    fn new(
        scenario: &'a Scenario,
        combination: &'a Combination,
        world: &'a World,
        counts_from: Instant,
        seeds: Seeds,
        stop: &'a AtomicBool,
    ) -> Result<Self, Error> {
        let deployment = Deployment::new(scenario, combination, world)?;
        let mut context = Context {
            network: Network::new(&world.map, &world.ports, seeds.rng("loss", 0)),
            tally: Tally::new(world, counts_from),
            sensors: None,
        };
        context.sensors =
            Field::new(scenario, &deployment.iot, world, counts_from, seeds, &mut context.network);
        let (workload, timeout_ms) = (&scenario.workload, timeout_ms(scenario, world));
        let mut nodes = Vec::with_capacity(world.map.nodes().len());
        for id in world.map.ids() {
            nodes.push(match world.map[id].role {
                Role::Router => {
                    let mut router = Box::new(deployment.router(id, seeds));
                    router.wake(&mut context);
                    Node::Router(router)
                }
                Role::Producer => {
                    Node::Producer(Producer::new(id, &world.map[id].prefixes, workload.payload))
                }
                Role::Consumer => Node::Consumer(Box::new(Consumer::new(
                    id,
                    workload,
                    timeout_ms,
                    seeds.rng("nonces", id.0),
                ))),
            });
        }

        let lag = Duration::from_secs_f64(scenario.links.reroute_ms / 1e3);
        let outages = world.map.links().iter().flat_map(|link| &link.outages);
        let changes = outages.flat_map(|outage| [Some(outage.from), outage.until]).flatten();
        let mut milestones: Vec<_> =
            changes.map(|at| (Instant::ZERO + at + lag, Milestone::Reroute(at))).collect();
        milestones.push((counts_from, Milestone::WarmedUp));
        milestones.sort_unstable_by(|a, b| b.cmp(a));
        milestones.dedup();
        let (frame, brake) = (Vec::new(), Brake { stop, events: 0, is_on: false });
        Ok(Self { world, deployment, nodes, context, milestones, routes: None, frame, brake })
    }

    /// Lets everything happen that is due by `limit`, for as long as `go_on` holds.
    #[inline]
    fn advance(&mut self, limit: Instant, go_on: impl Fn(&Tally<'a>) -> bool) {
        let go_on = |run: &Self| !run.brake.is_on && go_on(&run.context.tally);
        loop {
            let milestone = self.milestones.last().copied().filter(|(at, _)| *at <= limit);
            let until = milestone.map_or(limit, |(at, _)| at);
            while go_on(self)
                && let Some((node, event)) = self.context.network.next_until(until, &mut self.frame)
            {
                self.deliver(node, event);
                self.brake.count_event();
            }
            let Some((at, milestone)) = milestone.filter(|_| go_on(self)) else {
                return;
            };
            self.milestones.pop();
            self.context.network.advance(at);
            match milestone {
                Milestone::WarmedUp if at > Instant::ZERO => self.forget_warm_up(),
                Milestone::WarmedUp => {}
                Milestone::Reroute(as_of) => self.reroute(as_of),
            }
        }
    }

    #[inline(always)]
    fn deliver(&mut self, node: NodeId, event: Event) {
        let (node, context) = (&mut self.nodes[node.index()], &mut self.context);
        match event {
            Event::Packet { port, tag } => match node {
                Node::Router(router) => router.receive(port, &self.frame, tag, context),
                Node::Consumer(consumer) => consumer.receive(&self.frame, tag, context),
                Node::Producer(producer) => producer.receive(port, &self.frame, tag, context),
            },
            Event::Timer(token) => match node {
                Node::Router(router) => router.wake(context),
                Node::Consumer(consumer) => consumer.wake(token, context),
                Node::Producer(_) => {
                    if let Some(sensors) = &mut context.sensors {
                        sensors.wake(token, &mut context.network);
                    }
                }
            },
        }
    }

    fn forget_warm_up(&mut self) {
        self.context.network.forget_traffic();
        self.context.tally.loads.fill(Load::default());
        self.context.tally.counts.nacks = 0;
        for node in &mut self.nodes {
            if let Node::Router(router) = node {
                router.forget_counts();
            }
        }
    }

    fn reroute(&mut self, as_of: Duration) {
        let usable = |link: LinkId| !self.world.map[link].fails_during(as_of, as_of);
        let new = self.deployment.routes_over(usable);
        let old = self.routes.as_ref().unwrap_or(self.deployment.routes());
        for (id, node) in self.world.map.ids().zip(&mut self.nodes) {
            if let Node::Router(router) = node {
                router.change_routes(self.world, old.of(id), new.of(id));
            }
        }
        self.routes = Some(new);
    }

    fn finish(self, seconds: f64) -> Outcome<'a> {
        let Self { world, nodes, context: Context { network, tally, sensors }, brake, .. } = self;
        let report = |(node, load)| match node {
            Node::Router(router) => Router::report(&router),
            _ => (load, Store::default()),
        };
        let (loads, stores) = nodes.into_iter().zip(tally.loads).map(report).unzip();
        let both_ways = |(id, link): (u32, &poolcache_topology::Link)| {
            let [a, b] =
                link.ends().map(|end| network.traffic(end, world.ports.at(end, LinkId(id))));
            Traffic {
                packets: a.packets + b.packets,
                bytes: a.bytes + b.bytes,
                dropped: a.dropped + b.dropped,
            }
        };
        Outcome {
            world,
            seconds,
            counts: tally.counts,
            loads,
            stores,
            links: (0..).zip(world.map.links()).map(both_ways).collect(),
            control: network.control,
            sensors: sensors.map(|field| field.measures),
            is_cut_short: brake.is_on,
        }
    }
}
