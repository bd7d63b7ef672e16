//! Freshness, CCC and mobility between real processes, with a python-ndn sensor.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use poolcache_tests::{Client, Forwarder, Node, NodePlan, Process, eventually, interest, name};
use tempfile::TempDir;

const SENSOR: &str = "/home/door";
const GATEWAY: &str = "[[iot.sensors]]\nprefix = \"/home\"\n";

/// Starts nodes that are neighbours along `links`. Each routes /home to the first that it is
/// linked to, if `routed`.
fn network<const N: usize>(
    links: &[(usize, usize)],
    routed: bool,
    toml: [String; N],
) -> Result<[Node; N]> {
    let plans = (0..N).map(|_| NodePlan::new()).collect::<Result<Vec<_>>>()?;
    let uris: Vec<String> = plans.iter().map(NodePlan::udp_uri).collect();
    let mut nodes = Vec::new();
    for (id, (plan, mut toml)) in plans.into_iter().zip(toml).enumerate() {
        toml += &format!("\n[node]\nname = \"n{id}\"\n");
        for (_, other) in
            links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).filter(|link| link.0 == id)
        {
            toml +=
                &format!("[[node.neighbours]]\nname = \"n{other}\"\nvia = \"{}\"\n", uris[other]);
        }
        if let Some(&(_, next)) = links.iter().find(|link| routed && link.0 == id) {
            toml += &format!("[[route]]\nprefix = \"/home\"\nvia = \"{}\"\n", uris[next]);
        }
        nodes.push(plan.start(&toml)?);
    }
    nodes.try_into().ok().context("one node for each configuration")
}

/// What a sensor measures.
struct World(TempDir);

impl World {
    fn new(value: &str) -> Result<Self> {
        let world = Self(TempDir::new()?);
        world.set(value).map(|()| world)
    }

    fn set(&self, value: &str) -> Result<()> {
        std::fs::write(self.0.path().join("next"), value)?;
        Ok(std::fs::rename(self.0.path().join("next"), self.0.path().join("value"))?)
    }

    fn attach_sensor(&self, gateway: &Node, flags: &[&str]) -> Result<Process> {
        let installed = std::env::var_os("POOLCACHE_CLIENTS").map(PathBuf::from);
        let installed =
            installed.context("run `tests/clients/install DIR`, set POOLCACHE_CLIENTS")?;
        let mut command = gateway.application(&installed.join("venv/bin/python").to_string_lossy());
        command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("clients/python_sensor.py"));
        let mut sensor =
            Process::spawn(command.arg(SENSOR).arg(self.0.path().join("value")).args(flags))?;
        sensor.wait_for_output("registered")?;
        let mut observer = gateway.connect()?;
        eventually("the sensor's route", || Ok(observer.next_hops(&name(SENSOR))?.pop()))?;
        Ok(sensor)
    }
}

fn wakes(sensor: &Process) -> usize {
    sensor.stdout().lines().count()
}

/// Without MustBeFresh, so that only the mode keeps an old value from being served.
fn read(consumer: &mut Client) -> Result<String> {
    let answer = consumer.fetch(interest(&name(SENSOR)))?;
    Ok(String::from_utf8_lossy(answer.data().content()).into_owned())
}

fn counter(node: &Node, name: &str) -> Result<u64> {
    node.status()?["scheme"][name].as_u64().with_context(|| format!("no counter {name}"))
}

fn wait_for(node: &Node, name: &str, least: u64) -> Result<()> {
    eventually(name, || Ok((counter(node, name)? >= least).then_some(())))
}

#[test]
#[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
fn a_forecast_value_is_served_by_two_caches_until_its_time_is_up() -> Result<()> {
    const INTERVAL: Duration = Duration::from_secs(6);
    let mode = "[iot]\nfreshness = \"event\"\n";
    let [near, far, gateway] =
        network(&[(0, 1), (1, 2)], true, [mode.into(), mode.into(), format!("{mode}{GATEWAY}")])?;
    let world = World::new("unknown")?;
    let sensor = world.attach_sensor(&gateway, &["--report"])?;
    wait_for(&gateway, "sensors", 1)?;
    world.set("shut")?;
    wait_for(&gateway, "forecasts", 1)?;
    std::thread::sleep(INTERVAL);
    let changed = Instant::now();
    world.set("open")?;
    wait_for(&gateway, "forecasts", 2)?;
    assert_eq!(read(&mut far.connect()?)?, "open");

    // The near cache gets its copy late, and from the far one.
    std::thread::sleep(INTERVAL / 3);
    world.set("shut again")?;
    let mut consumer = near.connect()?;
    assert_eq!((read(&mut consumer)?, wakes(&sensor)), ("open".into(), 1));
    let mut other = far.connect()?;
    eventually("the new value", || Ok((read(&mut other)? != "open").then_some(())))?;
    assert!(changed.elapsed() >= INTERVAL - Duration::from_millis(10));
    // Had its clock restarted, the near copy would last a third of the interval longer.
    std::thread::sleep(INTERVAL / 6);
    assert_eq!(read(&mut consumer)?, "shut again");
    assert_eq!((counter(&near, "expired")?, counter(&far, "expired")?), (1, 1));
    Ok(())
}

#[test]
#[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
fn a_controller_wakes_the_sensor_once_for_each_update_of_two_systems() -> Result<()> {
    let role = |role: &str| {
        format!("[cache]\nscheme = \"ccc\"\nparameters = {{ beacon = 2 }}\n[iot]\n{role}\n")
    };
    let [east, west] = ["east", "west"].map(|system| role(&format!("system = \"{system}\"")));
    let toml = [east.clone(), east, west.clone(), west, role("is_controller = true")];
    let [east, _east_gateway, west, _west_gateway, controller] =
        network(&[(0, 1), (1, 4), (2, 3), (3, 4)], true, toml)?;
    let world = World::new("0")?;
    let sensor = world.attach_sensor(&controller, &["--freshness-ms", "3000"])?;
    wait_for(&east, "controller_found", 1).and(wait_for(&west, "controller_found", 1))?;
    let mut consumers = [east.connect()?, west.connect()?];
    assert_eq!(read(&mut consumers[0])?, "0");
    wait_for(&controller, "nct_entries", 1)?;
    for update in 1..=3 {
        world.set(&update.to_string())?;
        eventually("the update in both systems", || {
            let values = [read(&mut consumers[0])?, read(&mut consumers[1])?];
            Ok(values.iter().all(|value| *value == update.to_string()).then_some(()))
        })?;
        assert_eq!(wakes(&sensor), 1 + update);
    }
    ensure!(counter(&controller, "refreshes")? > 0, "no update came from the controller's timer");

    drop(consumers);
    eventually("the unwanted copies to go", || {
        Ok((counter(&east, "deleted_unwanted")? + counter(&west, "deleted_unwanted")? > 0)
            .then_some(()))
    })
}

#[test]
#[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
fn a_producer_moves_to_another_gateway_and_its_consumer_carries_on() -> Result<()> {
    let mode = "[iot]\nfreshness = \"event\"\nmobility = \"afirm\"\nsetup_seconds = 0\n";
    let gateway = format!("{mode}{GATEWAY}");
    let [edge, _core, old, new] = network(
        &[(0, 1), (1, 2), (1, 3)],
        false,
        [mode.into(), mode.into(), gateway.clone(), gateway],
    )?;
    let (world, flags) = (World::new("here")?, ["--report", "--freshness-ms", "1"]);
    let sensor = world.attach_sensor(&old, &flags)?;
    let mut consumer = edge.connect()?;
    assert_eq!(read(&mut consumer)?, "here");

    let recoveries = counter(&old, "recoveries")?;
    drop(sensor);
    wait_for(&old, "recoveries", recoveries + 1)?;
    world.set("there")?;
    let _sensor = world.attach_sensor(&new, &flags)?;
    wait_for(&new, "recoveries", 1)?;
    for _ in 0..10 {
        assert_eq!(read(&mut consumer)?, "there");
    }
    Ok(())
}

#[test]
fn a_wrong_setting_is_refused_with_its_line_and_cure() -> Result<()> {
    for (toml, message) in [
        ("[iot]\nfreshness = \"evnt\"", "did you mean \"event\""),
        ("[iot]\nexpiration_seconds = nan", "out of range"),
        ("[iot]\nmobility = \"afirm\"", "needs node.name"),
        ("iot.prefixes = [\"/a\"]\niot.sensors = [{ prefix = \"/b\" }]", "none of iot.prefixes"),
        ("workers = 2\niot.sensors = [{ prefix = \"/b\" }]", "use one worker"),
    ] {
        let error = format!("{:#}", Node::start(toml).err().context(toml)?);
        assert!(error.contains(message) && error.contains("poolcache.toml:4:"), "{error}");
    }
    Ok(())
}
