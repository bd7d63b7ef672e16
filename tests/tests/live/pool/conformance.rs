//! A member of a pool keeps every rule that a lone node keeps.

use anyhow::Result;
use poolcache_tests::Forwarder;

use super::{Pool, STEADY, Setup};
use crate::conformance::keeps_every_rule;

fn a_member_of_three_keeps_every_rule(workers: usize) -> Result<()> {
    let pool = Pool::start(3, Setup::new(STEADY).with_workers(workers))?;
    keeps_every_rule(&pool.members[0].unix(), "poolcache")?;
    assert!(pool.total("remote_requests")? > 0, "no rule made the member ask another");
    Ok(())
}

#[test]
fn a_member_with_one_worker_keeps_every_rule() -> Result<()> {
    a_member_of_three_keeps_every_rule(1)
}

#[test]
fn a_member_with_two_workers_keeps_every_rule() -> Result<()> {
    a_member_of_three_keeps_every_rule(2)
}
