//! One run: every node of a world, driven by requests in virtual time.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use poolcache_dataplane::Instant;
use poolcache_topology::{LinkId, Role};

use crate::deployment::Deployment;
use crate::metrics::Outcome;
use crate::network::{Network, Traffic};
use crate::nodes::{Consumer, NodeContext, Producer, Router, SimNode};
use crate::observer::{NodeLoad, Observer, RouterStats};
use crate::seeds::Seeds;
use crate::sensors::SensorField;
use crate::workload::{RequestGenerator, RequestLog};
use crate::world::{Routes, World};
use crate::{Combination, Error, Scenario};

/// An event that concerns the whole network rather than one node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum GlobalEvent {
    WarmedUp,
    /// Routes are recomputed for the links that worked at this time.
    Reroute(Duration),
}

struct Run<'a> {
    world: &'a World,
    deployment: Deployment<'a>,
    nodes: Vec<SimNode<'a>>,
    context: NodeContext<'a>,
    /// Sorted with the next one last.
    global_events: Vec<(Instant, GlobalEvent)>,
    /// The routes since the last failure or recovery, if there was one.
    routes: Option<Routes>,
    /// The packet that is being delivered.
    frame: Vec<u8>,
    stop_check: StopCheck<'a>,
}

/// Polls the stop flag once every few thousand events, so that even a run that is stopped at once
/// has something to report.
struct StopCheck<'a> {
    stop: &'a AtomicBool,
    events: u64,
    is_stopped: bool,
}

impl StopCheck<'_> {
    const EVENTS_BETWEEN_CHECKS: u64 = 4096;

    #[inline(always)]
    fn count_event(&mut self) {
        self.events += 1;
        if self.events.is_multiple_of(Self::EVENTS_BETWEEN_CHECKS) {
            self.is_stopped = self.stop.load(Relaxed);
        }
    }
}

/// Runs one combination until its last request is answered or given up, or `stop` is set.
pub(crate) fn simulate<'a>(
    scenario: &'a Scenario,
    combination: &'a Combination,
    world: &'a World,
    log: Option<&'a RequestLog>,
    seeds: Seeds,
    stop: &'a AtomicBool,
) -> Result<Outcome<'a>, Error> {
    let mut requests =
        RequestGenerator::new(&scenario.workload, combination.alpha, log, world, seeds)?;
    let warm_up_end = requests.warm_up_end();
    let mut run = Run::new(scenario, combination, world, warm_up_end, seeds, stop)?;
    let mut last = warm_up_end;
    while let Some(request) = requests.next_request() {
        run.advance(request.at, |_| true);
        if run.stop_check.is_stopped {
            break;
        }
        run.context.network.advance(request.at);
        last = last.max(request.at);
        if let Some(sensors) = &mut run.context.sensors {
            sensors.ensure_sensor(requests.name(), request.origin, &mut run.context.network);
        }
        let consumer = &mut run.nodes[world.consumers[request.consumer].index()];
        let path = world.consumer_paths.get(request.origin, request.consumer);
        if let (SimNode::Consumer(consumer), Some(path)) = (consumer, path) {
            consumer.fetch(requests.name(), path, &mut run.context);
        }
    }
    run.advance(Instant::NEVER, Observer::has_open_requests);
    if run.context.observer.counts.requests == 0 && !run.stop_check.is_stopped {
        return Err(Error::new(
            "no request falls in the measured time; shorten the warm-up, or raise the rate or duration",
        ));
    }
    Ok(run.finish((last - warm_up_end).as_secs_f64()))
}

impl<'a> Run<'a> {
    fn new(
        scenario: &'a Scenario,
        combination: &'a Combination,
        world: &'a World,
        warm_up_end: Instant,
        seeds: Seeds,
        stop: &'a AtomicBool,
    ) -> Result<Self, Error> {
        let deployment = Deployment::new(scenario, combination, world)?;
        let mut network = Network::new(&world.map, &world.ports, seeds.rng("loss", 0));
        let sensors = SensorField::new(
            scenario,
            &deployment.sensors,
            world,
            warm_up_end,
            seeds,
            &mut network,
        );
        let observer = Observer::new(world, warm_up_end);
        let mut context = NodeContext { network, observer, sensors };
        let (workload, timeout_ms) = (&scenario.workload, world.timeout_ms(&scenario.workload));
        let mut nodes = Vec::with_capacity(world.map.nodes().len());
        for id in world.map.ids() {
            nodes.push(match world.map[id].role {
                Role::Router => {
                    let mut router = Box::new(deployment.router(id, seeds));
                    router.on_timer(&mut context);
                    SimNode::Router(router)
                }
                Role::Producer => {
                    SimNode::Producer(Producer::new(id, &world.map[id].prefixes, workload.payload))
                }
                Role::Consumer => SimNode::Consumer(Box::new(Consumer::new(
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
        let mut global_events: Vec<_> =
            changes.map(|at| (Instant::ZERO + at + lag, GlobalEvent::Reroute(at))).collect();
        global_events.push((warm_up_end, GlobalEvent::WarmedUp));
        global_events.sort_unstable_by(|a, b| b.cmp(a));
        global_events.dedup();
        let (frame, stop_check) = (Vec::new(), StopCheck { stop, events: 0, is_stopped: false });
        Ok(Self {
            world,
            deployment,
            nodes,
            context,
            global_events,
            routes: None,
            frame,
            stop_check,
        })
    }

    /// Handles the events that are due by `limit`, for as long as `should_continue` holds.
    #[inline]
    fn advance(&mut self, limit: Instant, should_continue: impl Fn(&Observer<'a>) -> bool) {
        let should_continue =
            |run: &Self| !run.stop_check.is_stopped && should_continue(&run.context.observer);
        loop {
            let global_event = self.global_events.last().copied().filter(|(at, _)| *at <= limit);
            let until = global_event.map_or(limit, |(at, _)| at);
            while should_continue(self)
                && let Some((node, event)) = self.context.network.next_until(until, &mut self.frame)
            {
                self.nodes[node.index()].handle(event, &self.frame, &mut self.context);
                self.stop_check.count_event();
            }
            let Some((at, global_event)) = global_event.filter(|_| should_continue(self)) else {
                return;
            };
            self.global_events.pop();
            self.context.network.advance(at);
            match global_event {
                GlobalEvent::WarmedUp if at > Instant::ZERO => self.reset_counts(),
                GlobalEvent::WarmedUp => {}
                GlobalEvent::Reroute(as_of) => self.reroute(as_of),
            }
        }
    }

    fn reset_counts(&mut self) {
        self.context.network.reset_traffic();
        self.context.observer.loads.fill(NodeLoad::default());
        self.context.observer.counts.nacks = 0;
        for node in &mut self.nodes {
            if let SimNode::Router(router) = node {
                router.reset_counts();
            }
        }
    }

    fn reroute(&mut self, as_of: Duration) {
        let usable = |link: LinkId| !self.world.map[link].fails_during(as_of, as_of);
        let new = self.deployment.routes_over(usable);
        let old = self.routes.as_ref().unwrap_or(self.deployment.routes());
        for (id, node) in self.world.map.ids().zip(&mut self.nodes) {
            if let SimNode::Router(router) = node {
                router.change_routes(self.world, old.of(id), new.of(id));
            }
        }
        self.routes = Some(new);
    }

    fn finish(self, seconds: f64) -> Outcome<'a> {
        let Self { world, nodes, context, stop_check, .. } = self;
        let NodeContext { network, observer, sensors } = context;
        let report = |(node, load)| match node {
            SimNode::Router(router) => Router::report(&router),
            _ => (load, RouterStats::default()),
        };
        let (loads, routers) = nodes.into_iter().zip(observer.loads).map(report).unzip();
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
            counts: observer.counts,
            loads,
            routers,
            links: (0..).zip(world.map.links()).map(both_ways).collect(),
            control: network.control,
            sensors: sensors.map(|field| field.stats),
            is_cut_short: stop_check.is_stopped,
        }
    }
}
