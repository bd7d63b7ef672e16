//! Start-up, signals and systemd.

use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result};
use poolcache_tests::{
    Address, Client, Forwarder, Node, NodePlan, PATIENCE, Process, Signal, eventually, interest,
    isolated, name,
};
use poolcache_wire::NackReason;

use super::{complaint, figure, poolcache, producer};

#[test]
fn a_reload_changes_routes_and_capacity_and_keeps_the_cache() -> Result<()> {
    let origin = Node::start("[cache]\ncapacity = 0")?;
    let asked = producer(&origin, "/")?;
    let config = |prefix: &str, capacity: u32| {
        format!(
            "cache.capacity = {capacity}\n[[route]]\nprefix = {prefix:?}\nvia = {:?}",
            origin.plan.udp_uri()
        )
    };
    let mut node = Node::start(&config("/old", 10))?;
    let mut consumer = node.connect()?;
    consumer.fetch(interest(&name("/old/1")))?;

    node.reload(&config("/new", 20))?;
    node.process.wait_for_output("reloaded")?;
    assert_eq!(figure(&node, "/cache/capacity_packets")?, 20);
    consumer.fetch(interest(&name("/old/1")))?;
    consumer.fetch(interest(&name("/new/1")))?;
    consumer.send(interest(&name("/old/2")))?;
    consumer.expect_nack(&name("/old/2"), NackReason::NoRoute)?;
    assert_eq!(asked.interests().len(), 2);

    node.reload("[cache]\ncapcity = 5")?;
    node.process.wait_for_output(
        "poolcache.toml:4:1: unknown key \"capcity\"; did you mean \"capacity\"?",
    )?;
    consumer.fetch(interest(&name("/new/2")))?;

    node.reload(&format!("workers = 2\n{}", config("/new", 20)))?;
    node.process.wait_for_output("changes only at a restart")
}

#[test]
fn a_route_whose_connection_is_down_yields_to_a_dearer_one_until_it_is_up() -> Result<()> {
    let (cheap, dear) = (NodePlan::new()?, Node::start("")?);
    let route =
        |cost, via: String| format!("[[route]]\nprefix = \"/\"\ncost = {cost}\nvia = {via:?}\n");
    let node = Node::start(
        &(route(1, format!("tcp://{}", cheap.address)) + &route(9, dear.plan.udp_uri())),
    )?;
    let (mut consumer, _dear) = (node.connect()?, producer(&dear, "/a")?);
    consumer.fetch(interest(&name("/a/first")))?;

    let cheap = cheap.start("")?;
    let (asked, mut numbers) = (producer(&cheap, "/a")?, 0..);
    eventually("the cheap route to be used", || {
        consumer.fetch(interest(&name(&format!("/a/{}", numbers.next().context("no number")?))))?;
        Ok(asked.interests().pop().map(drop))
    })
}

#[test]
fn a_clean_stop_removes_the_socket_and_a_stale_one_is_replaced() -> Result<()> {
    let node = Node::start("")?;
    let socket = node.dir().join("nfd.sock");
    let plan = node.kill();
    assert!(socket.exists());
    let _plan = plan.start("")?.stop()?;
    assert!(!socket.exists());
    Ok(())
}

#[test]
fn an_address_in_use_stops_start_up_and_its_user_lives_on() -> Result<()> {
    let node = Node::start("")?;
    let metrics = node.plan.metrics.to_string();
    for (listen, metrics, cause) in [
        (node.unix().to_string(), "off", "nfd.sock"),
        (node.udp().to_string(), "off", "in use"),
        (node.tcp().to_string(), "off", "in use"),
        (NodePlan::new()?.udp_uri(), &*metrics, "cannot serve metrics"),
    ] {
        let said = complaint(&mut poolcache(&["run", "--listen", &listen, "--metrics", metrics])?)?;
        assert!(said.contains(cause), "{said}");
    }
    node.connect()?.general_status().map(drop)
}

#[test]
fn a_check_opens_nothing_and_finds_what_start_up_would() -> Result<()> {
    let node = Node::start("")?;
    let check = |toml| {
        poolcache(&["run", "--check", "--config", &node.plan.write_config(toml)?.to_string_lossy()])
    };
    assert!(Process::run(&mut check("workers = 2")?)?.contains("workers 2"));
    assert!(complaint(&mut check("cache.scheme = \"lcee\"")?)?.contains("poolcache.toml:3:16"));
    Ok(())
}

#[test]
fn systemd_hears_of_readiness_health_and_the_end() -> Result<()> {
    let (dir, mut plan) = (tempfile::tempdir()?, NodePlan::new()?);
    let path = dir.path().join("notify");
    let systemd = UnixDatagram::bind(&path)?;
    systemd.set_read_timeout(Some(PATIENCE))?;
    plan.environment.push(("NOTIFY_SOCKET".into(), path.display().to_string()));
    plan.environment.push(("WATCHDOG_USEC".into(), "3000000".into()));
    let node = plan.start("")?;
    let hear = |word: &str| {
        let mut message = [0; 512];
        eventually(word, || {
            let len = systemd.recv(&mut message)?;
            Ok(message[..len].starts_with(word.as_bytes()).then_some(()))
        })
    };
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().try_for_each(hear)?;
    node.stop()?;
    hear("STOPPING=1")
}

#[test]
fn each_line_of_a_json_log_is_an_object() -> Result<()> {
    let node = Node::start("[log]\nformat = \"json\"\nlevel = \"debug\"")?;
    node.connect()?.register(&name("/a%0Ab"))?;
    eventually("the route in the log", || {
        let log = node.process.stderr();
        let whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let lines =
            whole_lines.map(serde_json::from_str).collect::<Result<Vec<serde_json::Value>, _>>()?;
        Ok(lines
            .iter()
            .any(|line| line["message"] == "route added" && line["prefix"] == "/a%0Ab")
            .then_some(()))
    })
}

#[test]
fn each_event_is_one_line_of_plain_text_whatever_it_quotes() -> Result<()> {
    for format in ["text", "json"] {
        let mut plan = NodePlan::new()?;
        let dir = tempfile::tempdir()?;
        plan.listen.push(format!("unix://{}/a\u{202e}b", dir.path().display()));
        let config =
            std::fs::read_to_string(plan.write_config(&format!("log.format = {format:?}"))?)?;
        let file = dir.path().join("\x1b[2J\nforged.toml");
        std::fs::write(&file, config.replace("\\u{202e}", "\u{202e}"))?;
        let mut node = Process::spawn(poolcache(&["run", "--config"])?.arg(&file))?;
        node.wait_for_output("ready")?;
        std::fs::write(&file, "workers = '\u{9b}2J'")?;
        node.signal(Signal::HUP)?;
        node.wait_for_output("reload refused")?;
        let log = node.stderr();
        assert!(
            log.contains("a\\u202eb") && !log.contains(['\x1b', '\u{9b}', '\u{202e}']),
            "{log}"
        );
        assert!(
            log.lines().all(|line| line.contains("INFO")
                || line.contains("WARN")
                || line.contains("ERROR")),
            "{log}"
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs root, to become another user in a network namespace"]
fn without_arguments_or_root_it_starts_on_loopback_and_tells_clients_where() -> Result<()> {
    const NOBODY: u32 = 65_534;
    let dir = tempfile::tempdir()?;
    std::os::unix::fs::chown(&dir, Some(NOBODY), Some(NOBODY))?;
    let program = dir.path().join("poolcache");
    Process::run(Command::new("install").arg(poolcache_tests::poolcache_binary()?).arg(&program))?;
    isolated(|| {
        let mut command = Command::new(&program);
        let mut node = Process::spawn(
            command.arg("run").uid(NOBODY).gid(NOBODY).env("XDG_RUNTIME_DIR", dir.path()),
        )?;
        let socket = dir.path().join("poolcache-65534/nfd.sock");
        node.wait_for_output(&format!("export NDN_CLIENT_TRANSPORT=unix://{}", socket.display()))?;
        Client::connect(&Address::Unix(socket))?.register(&name("/a"))?;
        let status = Process::run(Command::new(&program).args(["status", "--json"]))?;
        let listen = serde_json::from_str::<serde_json::Value>(&status)?["listen"].take();
        let listen = listen.as_array().context("no listeners")?;
        assert_eq!(listen[1..], ["udp4://127.0.0.1:6363", "tcp4://127.0.0.1:6363"]);
        Ok(())
    })
}

#[test]
fn every_listed_scheme_and_policy_can_be_chosen_and_forwards() -> Result<()> {
    let list: serde_json::Value =
        serde_json::from_str(&Process::run(&mut poolcache(&["list", "--json"])?)?)?;
    let names = |kind: &str| {
        list[kind].as_array().into_iter().flatten().filter_map(|item| item["name"].as_str())
    };
    let (origin, mut plan) = (Node::start("cache.capacity = 0")?, NodePlan::new()?);
    let _producer = producer(&origin, "/a")?;
    assert!(names("schemes").count() >= names("policies").count().max(1));
    for (scheme, policy) in names("schemes").zip(names("policies").cycle()) {
        let (own, upstream) = (plan.udp_uri(), origin.plan.udp_uri());
        let node = plan.start(&format!(
            "cache = {{ scheme = {scheme:?}, policy = {policy:?}, capacity = 4 }}
             route = [{{ prefix = \"/\", via = {upstream:?} }}]
             node.neighbours = [{{ name = \"origin\", via = {upstream:?}, role = \"producer\" }}]
             pool = {{ node = \"a\", secret = \"s\", members = [{{ name = \"a\", address = {own:?} }}] }}"
        ))?;
        let mut consumer = node.connect()?;
        for number in (0..6).chain(0..6) {
            consumer
                .fetch(interest(&name(&format!("/a/{scheme}/{number}"))))
                .context(scheme.to_owned())?;
        }
        let cache = node.status()?["cache"].take();
        assert_eq!([&cache["scheme"], &cache["policy"]], [scheme, policy]);
        plan = node.kill();
    }
    Ok(())
}
