//! Several processes as one cache. Times are printed for docs/pool.md, and never asserted.

mod failures;
mod network;
mod refusals;
mod sharing;
mod traffic;

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::{Context, Result};
use poolcache_tests::{Node, NodePlan, Process, Producer, eventually, interest, name};
use poolcache_wire::NameBuf;
use serde_json::Value;

use crate::operation::{poolcache, producer};

const SECRET: &str = "a secret that only this test knows";
/// For tests that count exactly: no stall of a busy machine gets a member suspected.
const STEADY: &str = "probe_interval_ms = 30000";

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
    upstream: Option<String>,
    secret: &'static str,
    /// More keys of `[pool]`, and then any tables.
    more: String,
}

impl Setup {
    fn toml(&self, plan: &NodePlan) -> String {
        let Self { name, weight, seed, upstream, secret, more } = self;
        let route =
            upstream.as_ref().map(|via| format!("[[route]]\nprefix = \"/\"\nvia = {via:?}\n"));
        let seed = (*seed != plan.udp_uri())
            .then(|| format!("{{ name = \"first\", address = {seed:?} }}"));
        format!(
            "{}[pool]\nnode = {name:?}\nsecret = {secret:?}\n\
             members = [{{ name = {name:?}, address = {:?}, weight = {weight} }}, {}]\n{more}",
            route.unwrap_or_default(),
            plan.udp_uri(),
            seed.unwrap_or_default(),
        )
    }

    fn start(&self, plan: NodePlan) -> Result<Node> {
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
    fn start(size: usize, upstream: String, more: &str) -> Result<Self> {
        let plan = NodePlan::new()?;
        let mut pool = Self::empty(&plan, upstream, more);
        for plan in [Ok(plan)].into_iter().chain((1..size).map(|_| NodePlan::new())) {
            pool.members.push(pool.setup(pool.members.len()).start(plan?)?);
        }
        pool.agree()?;
        Ok(pool)
    }

    /// [`Pool::start`] behind a new [`Origin`].
    fn with_origin(size: usize, more: &str) -> Result<(Self, Origin)> {
        let origin = Origin::start(NodePlan::new()?)?;
        Ok((Self::start(size, origin.node.plan.udp_uri(), more)?, origin))
    }

    fn empty(first: &NodePlan, upstream: String, more: &str) -> Self {
        let (name, seed, upstream) = ("m0".into(), first.udp_uri(), Some(upstream));
        Self {
            members: Vec::new(),
            first: Setup { name, weight: 1, seed, upstream, secret: SECRET, more: more.into() },
        }
    }

    fn setup(&self, index: usize) -> Setup {
        Setup { name: format!("m{index}"), ..self.first.clone() }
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
