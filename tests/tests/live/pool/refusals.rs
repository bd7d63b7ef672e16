//! Nodes and packets that the pool must not take for its own.

use std::net::UdpSocket;

use anyhow::Result;
use poolcache_tests::{Client, Forwarder, NodePlan, PATIENCE, eventually, interest, name};

use super::{Pool, SECRET, STEADY, Setup, alive, item, under_each_scheme};
use crate::operation::{complaint, figure, poolcache};

fn refused(pool: &Pool, why: &str, at_least: u64) -> Result<()> {
    let pointer = format!("/pool/refused/{why}");
    eventually(&pointer, || Ok((figure(&pool.members[0], &pointer)? >= at_least).then_some(())))
}

#[test]
fn a_wrong_secret_a_wrong_version_and_a_replay_are_each_logged_once_and_change_nothing()
-> Result<()> {
    let (mut pool, _origin) = Pool::with_origin(2, Setup::new(STEADY))?;
    let changes = figure(&pool.members[0], "/pool/changes")?;
    let stranger = Setup {
        secret: "another secret altogether",
        more: "probe_interval_ms = 20".into(),
        ..pool.setup(2)
    };
    let stranger = stranger.start(NodePlan::new()?)?;
    refused(&pool, "secret", 5)?;
    assert_eq!(alive(&stranger)?.len(), 1);

    // A node with the right secret calls this socket, which plays its first datagram to the pool.
    let (recorder, mut recorded) = (UdpSocket::bind("127.0.0.1:0")?, [0; 1500]);
    recorder.set_read_timeout(Some(PATIENCE))?;
    drop(
        Setup { seed: format!("udp://{}", recorder.local_addr()?), ..pool.setup(3) }
            .start(NodePlan::new()?)?,
    );
    let len = recorder.recv(&mut recorded)?;
    for version in [0, 0, 0, 0, 1, 0] {
        recorded[4] += version;
        recorder.send_to(&recorded[..len], pool.members[0].plan.address)?;
    }
    refused(&pool, "replay", 3)?;
    refused(&pool, "version", 2)?;

    // The log has a thread of its own, and this refusal came last.
    pool.members[0].process.wait_for_output("another version")?;
    let log = pool.members[0].process.stderr();
    for words in ["not signed with this pool's secret", "repeats an earlier", "another version"] {
        assert_eq!(log.matches(words).count(), 1, "{log}");
    }
    assert_eq!(
        (alive(&pool.members[0])?.len(), figure(&pool.members[0], "/pool/changes")?),
        (2, changes)
    );
    Ok(())
}

#[test]
fn a_secret_is_changed_one_member_at_a_time_without_a_refusal() -> Result<()> {
    const NEW: &str = "the secret that comes after it";
    let (mut pool, origin) = Pool::with_origin(2, Setup::new(STEADY))?;
    let mut items = 0..0;
    for (step, (secret, other)) in
        [(SECRET, NEW), (NEW, SECRET), (NEW, NEW)].into_iter().enumerate()
    {
        for index in 0..2 {
            let setup = Setup {
                secret,
                more: format!("other_secret = {other:?}\n{STEADY}"),
                ..pool.setup(index)
            };
            let (toml, member) = (setup.toml(&pool.members[index].plan), &mut pool.members[index]);
            member.reload(&toml)?;
            eventually("the reload", || {
                Ok(member.process.stderr().matches("reloaded").nth(step).map(drop))
            })?;
            pool.total("requests")?;
            items = items.end..items.end + 20;
            origin.asked_during(&pool.members[index], items.clone())?;
        }
    }
    for member in &pool.members {
        assert!(figure(member, "/scheme/lookups")? > 0);
        assert_eq!(figure(member, "/drops/forged_bundle")?, 0);
    }
    pool.members.push(Setup { secret: NEW, ..pool.setup(2) }.start(NodePlan::new()?)?);
    pool.agree()?;
    assert_eq!(figure(&pool.members[0], "/pool/refused/secret")?, 0);
    Ok(())
}

#[test]
fn a_newcomer_with_a_members_name_ends_with_an_error() -> Result<()> {
    let (pool, _origin) = Pool::with_origin(2, Setup::new(STEADY))?;
    let mut namesake = Setup { more: String::new(), ..pool.setup(1) }.start(NodePlan::new()?)?;
    assert!(!namesake.process.wait(PATIENCE)?.success());
    assert!(namesake.process.stderr().contains("is called \"m1\" too"));
    assert_eq!(alive(&pool.members[0])?[1]["address"], pool.members[1].plan.address.to_string());
    Ok(())
}

#[test]
fn a_forged_hint_makes_no_member_store_what_it_does_not_own() -> Result<()> {
    under_each_scheme(|scheme| {
        let (pool, _origin) = Pool::with_origin(3, Setup::new(STEADY).under(scheme))?;
        let (mut outsider, hint) =
            (Client::connect(&pool.members[0].udp())?, name("/poolcache/node/m0"));
        let owned = pool.owned_by("m0", 0..90)?;
        for wanted in (0..90).map(item) {
            outsider.fetch(interest(&wanted).hints(&[hint.as_name()]))?;
        }
        assert_eq!(figure(&pool.members[0], "/cache/entries")?, owned.len() as u64);
        Ok(())
    })
}

#[test]
fn the_manuals_example_secret_is_refused() -> Result<()> {
    let plan = NodePlan::new()?;
    let setup = Pool::empty(&plan, Setup::new("")).setup(0);
    let file =
        plan.write_config(&Setup { secret: "made by openssl rand -hex 32", ..setup }.toml(&plan))?;
    let message = complaint(poolcache(&["run", "--config"])?.arg(file))?;
    assert!(
        message.contains("the manual's example") && message.contains("openssl rand"),
        "{message}"
    );
    Ok(())
}
