//! Starts the members of a pool, or the lone node that they are compared with.

use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;

use anyhow::Result;
use poolcache_tests::{Address, Process, eventually, free_port, http_get};
use serde_json::Value;

use crate::launch::{Connection, Launcher, PREFIX, Processes, loopback, over_udp};
use crate::row::{Face, MemberPath};

pub const MEMBERS: u8 = 4;
/// The names that hits repeat.
pub const NAMES: usize = 65_536;
/// The capacity of the whole pool. The slack is for members that own a little more than their
/// share.
pub const CAPACITY: usize = NAMES + NAMES / 8;
/// Members talk between these addresses, so that their path can have an MTU of its own.
const NETWORK: &str = "127.0.1.0/24";

impl Launcher<'_> {
    /// All members share this thread's CPUs. The load enters at the first.
    pub fn pool(&self, path: MemberPath) -> Result<(Processes, Connection)> {
        if let MemberPath::Mtu(mtu) = path {
            let route = format!("route replace table local local {NETWORK} dev lo mtu {mtu}");
            Process::run(Command::new("ip").args(route.split(' ')))?;
        }
        let address = |member: u8| Ok((Ipv4Addr::new(127, 0, 1, member + 1), free_port()?).into());
        let addresses = (0..MEMBERS).map(address).collect::<Result<Vec<SocketAddr>>>()?;
        let list: String = (addresses.iter().enumerate())
            .map(|(member, at)| format!("{{ name = \"m{member}\", address = \"udp://{at}\" }},"))
            .collect();
        let (front, producer, mut members) = (loopback()?, loopback()?, Vec::new());
        for (member, &address) in addresses.iter().enumerate() {
            let listen = [address].into_iter().chain((member == 0).then_some(front)).collect();
            let pool = format!(
                "[pool]\nnode = \"m{member}\"\nsecret = \"only for this namespace\"\nmembers = [{list}]"
            );
            members.push(self.node(listen, producer, CAPACITY / usize::from(MEMBERS), &pool)?);
        }
        for (process, metrics) in &mut members {
            wait_for_status(process, *metrics, |status| {
                let members = status["pool"]["members"].as_array().into_iter().flatten();
                members.filter(|member| member["state"] == "alive").count() == usize::from(MEMBERS)
            })?;
        }
        let members = members.into_iter().map(|(process, _)| process).collect();
        Ok((Processes::Pool(members), over_udp(&Address::Udp(front), &Address::Udp(producer))?))
    }

    /// One node with the capacity of the whole pool.
    pub fn lone(&self) -> Result<(Processes, Connection)> {
        let (front, producer) = (loopback()?, loopback()?);
        let (mut process, metrics) = self.node(vec![front], producer, CAPACITY, "")?;
        wait_for_status(&mut process, metrics, |_| true)?;
        Ok((Processes::Other(process), over_udp(&Address::Udp(front), &Address::Udp(producer))?))
    }

    /// Returns the process and the address of its status page.
    fn node(
        &self,
        listen: Vec<SocketAddr>,
        producer: SocketAddr,
        capacity: usize,
        more: &str,
    ) -> Result<(Process, SocketAddr)> {
        let listen: Vec<_> = listen.iter().map(|address| format!("udp://{address}")).collect();
        let (metrics, cpus, offload) = (loopback()?, self.cpus, self.row.face != Face::Udp);
        let config = format!(
            "listen = {listen:?}\nmetrics = \"{metrics}\"\ncpus = {cpus:?}\n[log]\nlevel = \"error\"\n\
             [cache]\ncapacity = {capacity}\n[faces]\nudp_offload = {offload}\n\
             [[route]]\nprefix = {PREFIX:?}\nvia = \"udp://{producer}\"\n{more}"
        );
        Ok((self.spawn(Command::new(self.poolcache).arg("run"), &config)?, metrics))
    }
}

fn wait_for_status(
    process: &mut Process,
    metrics: SocketAddr,
    is_ready: impl Fn(&Value) -> bool,
) -> Result<()> {
    eventually("a node to be ready", || {
        process.ensure_running()?;
        let page = http_get(metrics, "/status").ok();
        let status = page.and_then(|(_, text)| serde_json::from_str(&text).ok());
        Ok(status.filter(&is_ready).map(drop))
    })
}
