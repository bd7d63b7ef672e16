//! Bundles that a member must not take: each is a counted drop, and stores nothing.
//!
//! The test has the pool's secret and seals bundles in the name of members that have sent none.

use std::collections::HashMap;
use std::net::UdpSocket;

use anyhow::{Context, Result};
use poolcache_dataplane::pool::{Member, seal_messages};
use poolcache_tests::{Node, PATIENCE, data, eventually, interest, name};
use poolcache_wire::NameBuf;
use poolcache_wire::management::{ControlParameters, Verb};

use super::{Pool, SECRET, STEADY, Setup, item, silent_socket};
use crate::operation::figure;

/// A pool, and a socket that sends to its first member.
struct Bench {
    pool: Pool,
    members: Vec<Member>,
    socket: UdpSocket,
}

impl Bench {
    fn start() -> Result<Self> {
        let (socket, uri) = silent_socket()?;
        let setup = Setup { listed: Some(uri), ..Setup::new(STEADY).with_workers(2) };
        let pool = Pool::start(3, setup)?;
        // Each member greets the socket, with its session after four bytes of magic and the version.
        let (mut sessions, mut greeting) = (HashMap::new(), [0; 1500]);
        socket.set_read_timeout(Some(PATIENCE))?;
        eventually("every member's greeting", || {
            let (_, from) = socket.recv_from(&mut greeting)?;
            sessions.insert(from, u64::from_le_bytes(greeting[5..13].try_into()?));
            Ok((sessions.len() == 3).then_some(()))
        })?;
        let member = |(index, node): (usize, &Node)| {
            Member::new(format!("m{index}"), 1.0, None).with_session(sessions[&node.plan.address])
        };
        Ok(Self { members: pool.members.iter().enumerate().map(member).collect(), pool, socket })
    }

    /// The first bundle of member `from`, with these messages.
    fn seal(&self, secret: &str, from: usize, messages: &[u8]) -> Vec<u8> {
        seal_messages(&[secret.into()], &self.members[from], &self.members[0], messages).remove(0)
    }

    fn figure(&self, pointer: &str) -> Result<u64> {
        figure(&self.pool.members[0], pointer)
    }

    /// The drops with this reason, or with any.
    fn drops(&self, reason: Option<&str>) -> Result<u64> {
        let status = self.pool.members[0].status()?;
        let drops = status["drops"].as_object().context("no drops")?.iter();
        let drops = drops.filter(|(name, _)| reason.is_none_or(|reason| reason == *name));
        Ok(drops.filter_map(|(_, count)| count.as_u64()).sum())
    }

    fn send(&self, datagram: &[u8]) -> Result<()> {
        Ok(self.socket.send_to(datagram, self.pool.members[0].plan.address).map(drop)?)
    }

    /// Each of `datagrams` must be one drop, and the cache must stay empty.
    fn drops_each(&self, datagrams: &[Vec<u8>], reason: Option<&str>) -> Result<()> {
        // Few enough at once for the member's socket to hold them.
        for batch in datagrams.chunks(32) {
            let wanted = self.drops(reason)? + batch.len() as u64;
            batch.iter().try_for_each(|datagram| self.send(datagram))?;
            eventually(&format!("{wanted} drops of the reason {reason:?}"), || {
                Ok((self.drops(reason)? == wanted).then_some(()))
            })?;
        }
        assert_eq!(self.figure("/cache/entries")?, 0);
        Ok(())
    }

    /// An authentic bundle with a Store of `wanted` must be cached.
    fn stores(&self, bundle: &[u8], wanted: &NameBuf) -> Result<()> {
        self.send(bundle)?;
        eventually("the Store", || Ok((self.figure("/cache/entries")? == 1).then_some(())))?;
        self.pool.members[0].connect()?.fetch(interest(wanted)).map(drop)
    }
}

/// A Store message that claims to be `length` bytes long.
fn store_of_length(length: u16, fields: &[u8]) -> Vec<u8> {
    [&[5][..], &length.to_le_bytes(), fields].concat()
}

/// The length of the name that was asked for, the freshness in nanoseconds, and the Data.
fn store_fields(name: &NameBuf) -> Vec<u8> {
    let asked = name.as_name().as_bytes().len() as u16;
    [&asked.to_le_bytes()[..], &600_000_000_000_u64.to_le_bytes(), &data(name).to_vec()].concat()
}

fn store(name: &NameBuf) -> Vec<u8> {
    let fields = store_fields(name);
    store_of_length(fields.len() as u16, &fields)
}

#[test]
fn a_forged_altered_or_truncated_bundle_is_dropped_and_the_real_one_still_counts() -> Result<()> {
    let (bench, wanted) = (Bench::start()?, item(0));
    let real = bench.seal(SECRET, 1, &store(&wanted));
    bench.drops_each(&[bench.seal("a guess", 1, &store(&wanted))], Some("forged_bundle"))?;

    let earlier_process = bench.members[1].clone().with_session(1);
    let stranger = Member::new("stranger", 1.0, None).with_session(1);
    for (from, reason) in [(earlier_process, "forged_bundle"), (stranger, "not_a_neighbour")] {
        let bundles = seal_messages(&[SECRET.into()], &from, &bench.members[0], &store(&wanted));
        bench.drops_each(&bundles, Some(reason))?;
    }

    let altered = (0..real.len()).map(|at| {
        let mut bundle = real.clone();
        bundle[at] ^= 1;
        bundle
    });
    bench.drops_each(&Vec::from_iter(altered), None)?;
    let truncated = (1..real.len()).map(|len| real[..len].to_vec());
    bench.drops_each(&Vec::from_iter(truncated), Some("malformed_frame"))?;
    bench.stores(&real, &wanted)
}

#[test]
fn a_replayed_bundle_does_not_bring_back_what_was_erased() -> Result<()> {
    let (bench, wanted) = (Bench::start()?, item(0));
    let real = bench.seal(SECRET, 1, &store(&wanted));
    bench.stores(&real, &wanted)?;
    // With a count it is no erasure of the pool, which would refuse the old Store by itself.
    let erase = ControlParameters { name: Some(name("/")), count: Some(9), ..Default::default() };
    bench.pool.members[0].connect()?.command(Verb::CsErase, &erase)?;
    bench.drops_each(&[real.clone(), real], Some("replayed_bundle"))
}

#[test]
fn an_authentic_bundle_with_an_oversized_or_truncated_message_is_dropped() -> Result<()> {
    let (bench, fields) = (Bench::start()?, store_fields(&item(0)));
    let oversized = store_of_length(u16::MAX, &fields);
    bench.drops_each(&[bench.seal(SECRET, 1, &oversized)], Some("too_large"))?;
    let cut = &fields[..fields.len() - 1];
    let truncated = store_of_length(cut.len() as u16, cut);
    bench.drops_each(&[bench.seal(SECRET, 2, &truncated)], Some("malformed"))
}

#[test]
fn a_bundle_that_is_larger_than_a_packet_is_dropped() -> Result<()> {
    let bench = Bench::start()?;
    let bundles = [9000, 60_000]
        .map(|size| data(&name("/localhop/pool/m0/sender")).content(&vec![0; size]).to_vec());
    bench.drops_each(&bundles, Some("malformed_frame"))
}
