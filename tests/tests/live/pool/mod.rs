//! Several processes as one cache. Times are printed for the manual, and never asserted.

mod bundles;
mod conformance;
mod erasing;
mod failures;
mod forwarding;
mod hit_ratio;
mod hot_copies;
mod network;
mod refusals;
mod shared_routes;
mod sharing;
mod traffic;
mod upgrade;

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::ops::Range;

use anyhow::{Context, Result};
use poolcache_tests::{Node, NodePlan, Process, Producer, eventually, interest, name};
use poolcache_wire::NameBuf;
use serde_json::Value;

use crate::operation::{figure, poolcache, producer};

const SECRET: &str = "a secret that only this test knows";
/// For tests that count exactly: no stall of a busy machine gets a member suspected.
const STEADY: &str = "probe_interval_ms = 30000";
/// Turns hot copies off, so that every request for another member's name goes to that member.
const NO_COPIES: &str = "[cache.parameters]\nnear = 0";

/// Runs `test` under the default scheme and under the paper's.
fn under_each_scheme(test: impl Fn(&'static str) -> Result<()>) -> Result<()> {
    ["pool", "poolcache"]
        .into_iter()
        .try_for_each(|scheme| test(scheme).with_context(|| format!("under the scheme {scheme}")))
}

/// Runs a test that counts fetches on what `start` gives. A busy machine can stall an owner until
/// a lookup times out, which rightly costs a fetch, so such a run gets another try.
fn unless_stalled<T>(
    start: impl Fn() -> Result<(Pool, T)>,
    test: impl Fn(&mut Pool, &T) -> Result<()>,
) -> Result<()> {
    for _ in 0..3 {
        let (mut pool, rest) = start()?;
        match test(&mut pool, &rest) {
            Err(error) if pool.has_given_up_on_an_owner() => println!("after a stall: {error:#}"),
            outcome => return outcome,
        }
    }
    start().and_then(|(mut pool, rest)| test(&mut pool, &rest))
}

/// A socket that answers nothing, and its URI.
fn silent_socket() -> Result<(UdpSocket, String)> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    let uri = format!("udp://{}", socket.local_addr()?);
    Ok((socket, uri))
}

/// A table of the configuration.
fn route(prefix: &str, via: &str) -> String {
    format!("[[route]]\nprefix = {prefix:?}\nvia = {via:?}\n")
}

fn item(number: usize) -> NameBuf {
    name(&format!("/origin/{number}"))
}

/// A producer behind a forwarder that caches nothing.
struct Origin {
    producer: Producer,
    node: Node,
}

impl Origin {
    fn start(plan: NodePlan) -> Result<Self> {
        let node = plan.start("cache.capacity = 0")?;
        Ok(Self { producer: producer(&node, "/origin")?, node })
    }

    /// The names that reach the producer when `items` are fetched through `member`, one by one.
    fn asked_during(&self, member: &Node, items: Range<usize>) -> Result<BTreeSet<NameBuf>> {
        let (before, mut consumer) = (self.producer.interests().len(), member.connect()?);
        items
            .into_iter()
            .try_for_each(|number| consumer.fetch(interest(&item(number))).map(drop))?;
        Ok(self
            .producer
            .interests()
            .split_off(before)
            .into_iter()
            .map(|asked| asked.name)
            .collect())
    }
}

/// The configuration of one member.
#[derive(Clone)]
struct Setup {
    name: String,
    weight: u32,
    /// Another member's address.
    seed: String,
    /// One more address to list, under the name `listed`.
    listed: Option<String>,
    upstream: Option<String>,
    secret: &'static str,
    /// `None` leaves it to the default.
    scheme: Option<&'static str>,
    workers: usize,
    /// More keys of `[pool]`, and then any tables.
    more: String,
}

impl Setup {
    /// A member without routes. [`Pool`] gives it its name and its seed.
    fn new(more: &str) -> Self {
        Self {
            name: String::new(),
            weight: 1,
            seed: String::new(),
            listed: None,
            upstream: None,
            secret: SECRET,
            scheme: None,
            workers: 1,
            more: more.into(),
        }
    }

    fn under(self, scheme: &'static str) -> Self {
        Self { scheme: Some(scheme), ..self }
    }

    fn with_workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// With a default route to `upstream`.
    fn behind(self, upstream: &str) -> Self {
        Self { upstream: Some(upstream.into()), ..self }
    }

    fn toml(&self, plan: &NodePlan) -> String {
        let Self { name, weight, seed, listed, upstream, secret, workers, more, .. } = self;
        let seed = Some(seed).filter(|&seed| *seed != plan.udp_uri());
        let others = [("first", seed), ("listed", listed.as_ref())].into_iter().filter_map(
            |(name, address)| Some(format!("{{ name = {name:?}, address = {:?} }},", address?)),
        );
        format!(
            "workers = {workers}\n{}[pool]\nnode = {name:?}\nsecret = {secret:?}\n\
             members = [{{ name = {name:?}, address = {:?}, weight = {weight} }}, {}]\n{more}",
            upstream.as_ref().map(|via| route("/", via)).unwrap_or_default(),
            plan.udp_uri(),
            String::from_iter(others),
        )
    }

    fn start(&self, mut plan: NodePlan) -> Result<Node> {
        plan.arguments = Vec::from_iter(self.scheme.map(|scheme| format!("--scheme={scheme}")));
        let toml = self.toml(&plan);
        plan.start(&toml)
    }
}

/// Members called m0, m1 and so on, each of which names only m0.
struct Pool {
    members: Vec<Node>,
    first: Setup,
}

impl Pool {
    /// Members that are set up alike.
    fn start(size: usize, setup: Setup) -> Result<Self> {
        Self::start_each(size, |_, _| setup.clone())
    }

    /// `setup` gets a member's index, and the URIs of all members.
    fn start_each(size: usize, setup: impl Fn(usize, &[String]) -> Setup) -> Result<Self> {
        let plans = (0..size).map(|_| NodePlan::new()).collect::<Result<Vec<_>>>()?;
        let uris = Vec::from_iter(plans.iter().map(NodePlan::udp_uri));
        let mut pool = Self::empty(&plans[0], setup(0, &uris));
        for (index, plan) in plans.into_iter().enumerate() {
            let Setup { name, seed, .. } = pool.setup(index);
            pool.members.push(Setup { name, seed, ..setup(index, &uris) }.start(plan)?);
        }
        pool.agree()?;
        Ok(pool)
    }

    /// [`Pool::start`] behind a new [`Origin`].
    fn with_origin(size: usize, setup: Setup) -> Result<(Self, Origin)> {
        let origin = Origin::start(NodePlan::new()?)?;
        Ok((Self::start(size, setup.behind(&origin.node.plan.udp_uri()))?, origin))
    }

    fn empty(first: &NodePlan, setup: Setup) -> Self {
        Self { members: Vec::new(), first: Setup { seed: first.udp_uri(), ..setup } }
    }

    fn setup(&self, index: usize) -> Setup {
        Setup { name: format!("m{index}"), ..self.first.clone() }
    }

    /// Whether a lookup has timed out, or was skipped because its owner seemed slow.
    fn has_given_up_on_an_owner(&self) -> bool {
        let has_counted = |member, counter| figure(member, counter).is_ok_and(|count| count > 0);
        self.members.iter().any(|member| {
            has_counted(member, "/scheme/fallbacks")
                || has_counted(member, "/scheme/skipped_lookups")
        })
    }

    /// Waits until every running member counts exactly the running ones as alive.
    fn agree(&self) -> Result<()> {
        self.see(&vec![self.members.len(); self.members.len()])
    }

    /// Waits until each member counts so many as alive.
    fn see(&self, wanted: &[usize]) -> Result<()> {
        eventually(&format!("the members to see {wanted:?} alive"), || {
            let seen = self.members.iter().map(|member| Ok(alive(member)?.len()));
            Ok((seen.collect::<Result<Vec<_>>>()? == wanted).then_some(()))
        })
    }

    /// Those of `items` that `poolcache locate`, asking the first member, gives to `member`.
    fn owned_by(&self, member: &str, items: Range<usize>) -> Result<BTreeSet<NameBuf>> {
        let mut locate =
            poolcache(&["locate", "--json", "--node", &self.members[0].plan.metrics.to_string()])?;
        let found: Value =
            serde_json::from_str(&Process::run(locate.args(items.map(|n| item(n).to_string())))?)?;
        let found = found["names"]
            .as_array()
            .context("no names")?
            .iter()
            .filter(|entry| entry["owner"] == member);
        found.map(|entry| Ok(name(entry["name"].as_str().context("no name")?))).collect()
    }

    /// One of the pool's counters, summed over the members as the first reports them.
    fn total(&self, counter: &str) -> Result<u64> {
        eventually("every member's counters", || {
            let page: Value = serde_json::from_str(&self.members[0].get("/pool")?)?;
            let members = page["members"].as_array().context("no members")?.iter();
            Ok(members
                .filter(|m| m["state"] != "down")
                .map(|m| m["counters"][counter].as_u64())
                .sum())
        })
    }
}

/// The members that `node` counts as alive, itself included.
fn alive(node: &Node) -> Result<Vec<Value>> {
    let status = node.status()?;
    let members = status["pool"]["members"].as_array().context("the node is in no pool")?;
    Ok(members.iter().filter(|member| member["state"] == "alive").cloned().collect())
}

/// Waits until `node` shows the member called `name` as down.
fn shows_down(node: &Node, name: &str) -> Result<()> {
    eventually(&format!("{name} to be down"), || {
        let status = node.status()?;
        let mut members = status["pool"]["members"].as_array().context("no pool")?.iter();
        Ok(members.any(|member| member["name"] == name && member["state"] == "down").then_some(()))
    })
}
