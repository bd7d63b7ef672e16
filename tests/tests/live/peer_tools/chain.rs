//! A forwarder between two NFDs.

use anyhow::Result;
use poolcache_tests::{Address, Client, Forwarder, Nfd, eventually, name};

use super::{get, ping, run, serve, tool};
use crate::files::write_sample;

on_both![both_ends_reach_each_other_over_udp, both_ends_reach_each_other_over_tcp];

fn both_ends_reach_each_other_over_udp(middle: &dyn Forwarder) -> Result<()> {
    // An MTU below the size of a segment makes each forwarder reassemble the other's fragments.
    both_ends_reach_each_other(middle, |forwarder| forwarder.udp(), "mtu 1400")
}

fn both_ends_reach_each_other_over_tcp(middle: &dyn Forwarder) -> Result<()> {
    both_ends_reach_each_other(middle, |forwarder| forwarder.tcp(), "")
}

fn both_ends_reach_each_other(
    middle: &dyn Forwarder,
    address: fn(&dyn Forwarder) -> Address,
    options: &str,
) -> Result<()> {
    let (west, east) = (Nfd::start()?, Nfd::start()?);
    let ways = [(&west, &east, "/east"), (&east, &west, "/west")];
    for (near, far, prefix) in ways {
        for (from, to) in [(near as &dyn Forwarder, address(middle)), (middle, address(far))] {
            run(from, &format!("nfdc face create {to} {options}"))?;
            run(from, &format!("nfdc route add {prefix} {to}"))?;
            let mut client = Client::connect(&from.unix())?;
            eventually("the route", || Ok(client.next_hops(&name(prefix))?.pop()))?;
        }
    }
    let file = middle.dir().join("file");
    write_sample(&file, 8 << 20)?;
    for (near, far, prefix) in ways {
        // With the ends' caches off, only the middle can answer once the producer is gone.
        run(near, "nfdc cs config serve off")?;
        run(far, "nfdc cs config serve off")?;
        let refused = tool(near, &format!("ndnpeek -p -l 15000 {prefix}/nothing")).output()?;
        assert_eq!(String::from_utf8(refused.stdout)?.trim(), "NoRoute");
        ping(near, far, prefix)?;

        let version = format!("{prefix}/file/v=1");
        let server = serve(far, &version, &file)?;
        get(near, &format!("{prefix}/file"), &file)?;
        drop(server);
        get(near, &version, &file)?;
    }
    Ok(())
}
