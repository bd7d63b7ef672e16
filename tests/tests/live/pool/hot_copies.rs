//! A member keeps copies of hot names that others own.

use anyhow::{Context, Result};
use poolcache_tests::interest;

use super::{Pool, STEADY, Setup, under_each_scheme};
use crate::operation::figure;

fn with_near(copies: usize) -> Setup {
    Setup::new(&format!("{STEADY}\n[cache.parameters]\nnear = {copies}"))
}

/// How many of 200 requests for another member's name the entry member answers itself.
fn local_hits_of_one_name(setup: Setup) -> Result<u64> {
    let (pool, origin) = Pool::with_origin(3, setup)?;
    let hot = pool.owned_by("m1", 0..100)?.pop_first().context("m1 owns nothing")?;
    let mut consumer = pool.members[0].connect()?;
    (0..200).try_for_each(|_| consumer.fetch(interest(&hot)).map(drop))?;
    assert!(origin.producer.interests().len() == 1 || pool.has_given_up_on_an_owner());
    pool.total("local_hits")
}

#[test]
fn by_default_a_hot_name_is_answered_where_it_is_asked() -> Result<()> {
    assert!(local_hits_of_one_name(Setup::new(STEADY))? > 180);
    Ok(())
}

#[test]
fn near_allows_copies_or_forbids_them() -> Result<()> {
    under_each_scheme(|scheme| {
        assert!(local_hits_of_one_name(with_near(8).under(scheme))? > 180);
        assert_eq!(local_hits_of_one_name(with_near(0).under(scheme))?, 0);
        Ok(())
    })
}

#[test]
fn near_counts_the_copies_of_a_node_and_not_of_each_worker() -> Result<()> {
    under_each_scheme(|scheme| {
        let (pool, _origin) = Pool::with_origin(2, with_near(64).under(scheme).with_workers(2))?;
        let (foreign, mut consumer) = (pool.owned_by("m1", 0..400)?, pool.members[0].connect()?);
        for wanted in foreign.iter().flat_map(|wanted| [wanted; 4]) {
            consumer.fetch(interest(wanted))?;
        }
        assert_eq!(figure(&pool.members[0], "/cache/entries")?, 64);
        Ok(())
    })
}
