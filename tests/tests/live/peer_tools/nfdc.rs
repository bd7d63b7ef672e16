//! Every subcommand of `nfdc`.

use std::net::{TcpListener, UdpSocket};

use anyhow::{Context, Result};
use poolcache_tests::{
    Client, Forwarder, PATIENCE, Process, Producer, data, eventually, interest, name,
};

use super::{run, tool};

on_both![
    status_and_channels_are_reported,
    faces_are_created_shown_updated_and_destroyed,
    routes_are_added_shown_and_removed,
    strategies_are_set_shown_and_unset,
    the_cache_is_shown_configured_and_erased,
];

/// Runs a subcommand once; it must succeed and print each of `parts`.
fn says(forwarder: &dyn Forwarder, subcommand: &str, parts: &[&str]) -> Result<String> {
    let output = run(forwarder, &format!("nfdc {subcommand}"))?;
    for part in parts {
        assert!(output.contains(part), "`nfdc {subcommand}` lacks {part:?}:\n{output}");
    }
    Ok(output)
}

/// Repeats a subcommand until `wanted` holds of its exit code and output, since a dataset may be
/// a second old.
fn until(f: &dyn Forwarder, subcommand: &str, wanted: impl Fn(i32, &str) -> bool) -> Result<()> {
    let mut last = String::new();
    eventually(&format!("`nfdc {subcommand}`"), || {
        let mut nfdc = Process::spawn(&mut tool(f, &format!("nfdc {subcommand}")))?;
        let code = nfdc.wait(PATIENCE)?.code().context("nfdc was killed")?;
        last = nfdc.stdout() + &nfdc.stderr();
        Ok(wanted(code, &last).then_some(()))
    })
    .with_context(|| format!("it last printed:\n{last}"))
}

fn shows(forwarder: &dyn Forwarder, subcommand: &str, parts: &[&str]) -> Result<()> {
    until(forwarder, subcommand, |code, text| code == 0 && parts.iter().all(|p| text.contains(p)))
}

fn fails(forwarder: &dyn Forwarder, subcommand: &str, with: i32) -> Result<()> {
    until(forwarder, subcommand, |code, _| code == with)
}

fn status_and_channels_are_reported(f: &dyn Forwarder) -> Result<()> {
    for subcommand in ["status", "status show"] {
        says(f, subcommand, &["version=", "uptime=", "nFibEntries=", "nUnsatisfiedInterests="])?;
    }
    let sections = ["Channels:", "Faces:", "FIB:", "RIB:", "CS information:", "Strategy choices:"];
    says(f, "status report", &sections)?;
    says(f, "status report xml", &["<generalStatus>", "<faces>", "<rib>", "</nfdStatus>"])?;
    says(f, "channel list", &[&f.unix().to_string(), "udp4://", "tcp4://"]).map(drop)
}

fn faces_are_created_shown_updated_and_destroyed(f: &dyn Forwarder) -> Result<()> {
    let (socket, listener) = (UdpSocket::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?);
    let udp = format!("udp4://{}", socket.local_addr()?);
    for uri in [&udp, &format!("tcp4://{}", listener.local_addr()?)] {
        let remote = format!("remote={uri}");
        let created = says(f, &format!("face create {uri}"), &["face-created", &remote])?;
        let id = created.split(' ').find_map(|word| word.strip_prefix("id=")).context("no id")?;
        says(f, &format!("face create {uri}"), &["face-exists", &format!("id={id} ")])?;
        let update = format!("face create {uri} persistency permanent congestion-marking off");
        says(f, &update, &["face-updated", "persistency=permanent", "congestion-marking=off"])?;
        shows(f, &format!("face show {id}"), &[&remote, "permanent point-to-point"])?;
        for filter in [String::new(), format!("remote {uri}"), format!("scheme {}", &uri[..4])] {
            shows(f, &format!("face list {filter}"), &[&format!("faceid={id} {remote}")])?;
        }
        says(f, &format!("face destroy {uri}"), &["face-destroyed", &format!("id={id} ")])?;
        fails(f, &format!("face show {id}"), 3)?;
    }
    let tuned = "mtu 1300 congestion-marking on congestion-marking-interval 50 \
        default-congestion-threshold 30000";
    let printed = ["mtu=1300", "congestion-marking=on", "interval=50ms", "threshold=30000B"];
    says(f, &format!("face create {udp} {tuned}"), &printed).map(drop)
}

fn routes_are_added_shown_and_removed(f: &dyn Forwarder) -> Result<()> {
    let mut producer = Client::connect(&f.unix())?;
    let id = producer.face_id()?;
    let route = format!("nexthop={id} origin=static cost=7 flags=capture");
    let add = format!("route add /example nexthop {id} cost 7 no-inherit capture expires 600000");
    says(f, &add, &["route-add-accepted prefix=/example", &route])?;
    for subcommand in ["route list", "route list origin static", "route show /example"] {
        shows(f, subcommand, &[&format!("prefix=/example {route} expires=")])?;
    }
    shows(f, "fib list", &[&format!("/example nexthops={{faceid={id} (cost=7)}}")])?;
    Client::connect(&f.unix())?.send(interest(&name("/example/a")))?;
    producer.expect_interest(&name("/example/a"))?;
    says(f, &format!("route remove /example {id}"), &["route-removed prefix=/example"])?;
    fails(f, "route show /example", 6)?;
    fails(f, "route add /example 999999", 3)?;

    let neighbour = UdpSocket::bind("127.0.0.1:0")?;
    let add = format!("route add /far udp://{} origin nlsr", neighbour.local_addr()?);
    says(f, &add, &["face-created", "route-add-accepted prefix=/far", "origin=nlsr"]).map(drop)
}

fn strategies_are_set_shown_and_unset(f: &dyn Forwarder) -> Result<()> {
    let multicast = "strategy=/localhost/nfd/strategy/multicast/v=5";
    says(f, "strategy set /example /localhost/nfd/strategy/multicast", &[multicast])?;
    shows(f, "strategy list", &[&format!("prefix=/example {multicast}")])?;
    shows(f, "strategy show /example/below", &["prefix=/example", multicast])?;
    says(f, "strategy unset /example", &["strategy-unset prefix=/example"])?;
    shows(f, "strategy show /example", &["prefix=/\n", "best-route"])?;
    fails(f, "strategy set /example /localhost/nfd/strategy/none-such", 7)
}

fn the_cache_is_shown_configured_and_erased(f: &dyn Forwarder) -> Result<()> {
    says(f, "cs config capacity 5000", &["cs-config-updated capacity=5000 admit=on serve=on"])?;
    let script = |asked: &poolcache_tests::Received| Some(data(&asked.name).to_vec());
    let _producer = Producer::serve(Client::connect(&f.unix())?, &name("/example"), script)?;
    let mut consumer = Client::connect(&f.unix())?;
    for number in 0..600 {
        consumer.fetch(interest(&name(&format!("/example/{number}"))))?;
    }
    says(f, "cs erase /example count 10", &["cs-erased prefix=/example count=10\n"])?;
    // More than NFD erases at once, so nfdc has to ask again.
    says(f, "cs erase /example", &["cs-erased prefix=/example count=590\n"])?;
    says(f, "cs config admit off serve off", &["capacity=5000 admit=off serve=off"])?;
    shows(f, "cs info", &["capacity=5000", "admit=off", "serve=off", "nEntries=", "nHits="])
}
