//! `cs/erase` at one member holds for the whole pool.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use anyhow::{Context, Result};
use poolcache_tests::{Node, PATIENCE, Producer, Signal, data, eventually, interest, name};
use poolcache_wire::management::{ControlParameters, Verb};

use super::{Pool, STEADY, Setup, item, shows_down, under_each_scheme};
use crate::operation::figure;

fn everything_under(prefix: &str) -> ControlParameters {
    ControlParameters { name: Some(name(prefix)), ..Default::default() }
}

#[test]
fn erasing_reaches_the_whole_pool_and_names_a_member_that_it_did_not_reach() -> Result<()> {
    under_each_scheme(|scheme| {
        let (mut pool, origin) = Pool::with_origin(3, Setup::new(STEADY).under(scheme))?;
        origin.asked_during(&pool.members[0], 0..300)?;
        eventually("the owners to store it all", || {
            Ok((pool.total("entries")? == 300).then_some(()))
        })?;
        let (mut operator, all) = (pool.members[1].connect()?, everything_under("/origin"));
        assert_eq!(
            operator
                .command(Verb::CsErase, &ControlParameters { count: Some(5), ..all.clone() })?
                .count,
            Some(5)
        );
        assert_eq!(pool.total("entries")?, 295);
        let reply = operator.try_command(Verb::CsErase, &all)?;
        // On a busy machine a member may answer too late; it has erased all the same.
        assert!(reply.code == 504 || reply.body.is_some_and(|body| body.count == Some(295)));
        assert_eq!(pool.total("entries")?, 0);

        pool.members[2].process.pause()?;
        let reply = operator.try_command(Verb::CsErase, &all)?;
        assert!(reply.code == 504 && reply.text.contains("m2"), "{reply:?}");
        Ok(())
    })
}

#[test]
fn what_was_erased_while_a_member_was_paused_stays_erased_and_the_rest_stays_cached() -> Result<()>
{
    under_each_scheme(|scheme| {
        let (origin, edition) = (Node::start("cache.capacity = 0")?, Arc::new(AtomicU8::new(1)));
        let current = Arc::clone(&edition);
        let _producer = Producer::serve(origin.connect()?, &name("/"), move |asked| {
            Some(data(&asked.name).content(&[current.load(Relaxed)]).to_vec())
        })?;
        let setup = Setup::new("").under(scheme).with_workers(2).behind(&origin.plan.udp_uri());
        let mut pool = Pool::start(3, setup)?;
        let mut consumers = pool.members.iter().map(Node::connect).collect::<Result<Vec<_>>>()?;
        let kept = Vec::from_iter((0..60).map(|number| name(&format!("/kept/{number}"))));
        // Asked this often, the names of other owners become hot copies too.
        for wanted in (0..240).map(|number| item(number % 60)).chain(kept.iter().cloned()) {
            consumers[2].fetch(interest(&wanted))?;
        }

        pool.members[2].process.pause()?;
        pool.members[..2].iter().try_for_each(|member| shows_down(member, "m2"))?;
        edition.store(2, Relaxed);
        eventually("both running members to erase", || {
            let reply = consumers[0].try_command(Verb::CsErase, &everything_under("/origin"))?;
            Ok((reply.code == 200).then_some(()))
        })?;
        // These are the first thing that the member sees when it wakes.
        (0..60).try_for_each(|number| consumers[2].send(interest(&item(number))))?;
        pool.members[2].process.signal(Signal::CONT)?;
        for _ in 0..60 {
            let answer = consumers[2].receive(PATIENCE)?.context("no answer")?;
            assert_eq!(answer.data().content(), [2], "{answer} was erased");
        }

        pool.agree()?;
        pool.members[2].process.wait_for_output("caught up with the pool's erasures")?;
        pool.members[2].process.wait_for_output("the cache answers again")?;
        for consumer in &mut consumers {
            for wanted in (0..60).map(item) {
                assert_eq!(consumer.fetch(interest(&wanted))?.data().content(), [2], "{wanted}");
            }
        }
        let hits = figure(&pool.members[2], "/hits")?;
        let mut old = 0;
        for wanted in &kept {
            old += usize::from(consumers[2].fetch(interest(wanted))?.data().content() == [1]);
        }
        assert!(old > 0 && figure(&pool.members[2], "/hits")? > hits, "it lost its whole cache");
        Ok(())
    })
}

#[test]
fn a_member_that_missed_more_erasures_than_are_on_record_empties_its_cache_and_no_other_does()
-> Result<()> {
    let (mut pool, origin) = Pool::with_origin(2, Setup::new(""))?;
    let entries = |pool: &Pool, member: usize| figure(&pool.members[member], "/cache/entries");
    eventually("both members to cache something", || {
        origin.asked_during(&pool.members[0], 0..60)?;
        Ok((entries(&pool, 0)? > 0 && entries(&pool, 1)? > 0).then_some(()))
    })?;
    pool.members[1].process.pause()?;
    shows_down(&pool.members[0], "m1")?;
    let (mut operator, before) = (pool.members[0].connect()?, entries(&pool, 0)?);
    for number in 0..300 {
        operator.command(Verb::CsErase, &everything_under(&format!("/other/{number}")))?;
    }
    pool.members[1].process.signal(Signal::CONT)?;
    pool.members[1].process.wait_for_output("cache emptied")?;
    pool.agree()?;
    assert_eq!((entries(&pool, 0)?, entries(&pool, 1)?), (before, 0));

    let mut items = 60..60;
    eventually("the members to share again", || {
        items = items.end..items.end + 30;
        origin.asked_during(&pool.members[0], items.clone())?;
        Ok(origin.asked_during(&pool.members[1], items.clone())?.is_empty().then_some(()))
    })
}
