//! Where an Interest goes: longest prefixes, forwarding hints, best-route and multicast.

use anyhow::{Result, ensure};
use poolcache_wire::management::Verb;

use super::common::wait_for_expiry;
use crate::conformance::session::{Pair, Session, named};
use crate::{data, interest};

group![
    the_longest_prefix_wins_by_whole_components,
    best_route_takes_the_cheapest_hop_alone,
    best_route_follows_a_change_of_cost,
    best_route_tries_each_hop_in_turn_on_retransmissions,
    best_route_passes_over_the_face_that_asked,
    best_route_passes_over_a_face_that_closed,
    multicast_asks_every_hop_and_delivers_one_answer,
    multicast_does_not_ask_the_face_that_asked,
    unsetting_multicast_brings_back_best_route,
    a_hint_routes_in_place_of_the_name_and_travels_on,
    the_first_hint_with_a_route_is_taken,
    data_fetched_with_a_hint_is_cached_by_its_name,
];

fn the_longest_prefix_wins_by_whole_components(s: &mut Session) -> Result<()> {
    let mut short = s.pair()?;
    let mut long = Pair { consumer: s.app()?, producer: s.producer_of(&s.name("ab"), 100)? };
    ["ab", "ab/c"].iter().try_for_each(|suffix| long.exchange(&s.name(suffix)).map(drop))?;
    ["a", "abc", "32=ab"].iter().try_for_each(|suffix| short.exchange(&s.name(suffix)).map(drop))
}

fn best_route_takes_the_cheapest_hop_alone(s: &mut Session) -> Result<()> {
    let (mut before, mut pair, mut after) = (s.producer(20)?, s.pair()?, s.producer(10)?);
    pair.exchange(&s.name("a"))?;
    before.expect_nothing()?;
    after.expect_nothing()
}

fn best_route_follows_a_change_of_cost(s: &mut Session) -> Result<()> {
    let (mut pair, second) = (s.pair()?, s.producer(10)?);
    pair.exchange(&s.name("a"))?;
    s.route(&s.root.clone(), pair.producer.face_id()?, 20)?;
    Pair { consumer: s.app()?, producer: second }.exchange(&s.name("b")).map(drop)
}

fn best_route_tries_each_hop_in_turn_on_retransmissions(s: &mut Session) -> Result<()> {
    let mut hops = [s.producer(1)?, s.producer(2)?, s.producer(3)?];
    let (mut consumer, name) = (s.app()?, s.name("a"));
    for turn in [0, 1, 2, 0] {
        consumer.send(interest(&name))?;
        hops[turn].expect_interest(&name)?;
        wait_for_expiry();
    }
    hops[1].send(data(&name))?;
    consumer.expect_data(&name).map(drop)
}

fn best_route_passes_over_the_face_that_asked(s: &mut Session) -> Result<()> {
    Pair { consumer: s.producer(0)?, producer: s.producer(10)? }.exchange(&s.name("a")).map(drop)
}

fn best_route_passes_over_a_face_that_closed(s: &mut Session) -> Result<()> {
    let (mut pair, mut second) = (s.pair()?, s.producer(10)?);
    let face = second.face_id()?;
    pair.exchange(&s.name("a"))?;
    pair.producer = second;
    s.expect_hops(&s.root.clone(), &[(face, 10)])?;
    pair.exchange(&s.name("b")).map(drop)
}

fn multicast_asks_every_hop_and_delivers_one_answer(s: &mut Session) -> Result<()> {
    s.strategy("multicast")?;
    let mut hops = [s.producer(1)?, s.producer(2)?, s.producer(3)?];
    let (mut consumer, name) = (s.app()?, s.name("a/b"));
    consumer.send(interest(&name))?;
    hops.iter_mut().try_for_each(|hop| hop.expect_interest(&name).map(drop))?;
    hops.iter_mut().rev().try_for_each(|hop| hop.send(data(&name)))?;
    consumer.expect_data(&name)?;
    consumer.expect_nothing()
}

fn multicast_does_not_ask_the_face_that_asked(s: &mut Session) -> Result<()> {
    s.strategy("multicast")?;
    Pair { consumer: s.producer(0)?, producer: s.producer(0)? }.exchange(&s.name("a")).map(drop)
}

fn unsetting_multicast_brings_back_best_route(s: &mut Session) -> Result<()> {
    s.strategy("multicast")?;
    let (mut pair, mut second) = (s.pair()?, s.producer(10)?);
    pair.exchange(&s.name("a"))?;
    second.expect_interest(&s.name("a"))?;
    s.control.command(Verb::StrategyUnset, &named(&s.root))?;
    pair.exchange(&s.name("b"))?;
    second.expect_nothing()
}

fn a_hint_routes_in_place_of_the_name_and_travels_on(s: &mut Session) -> Result<()> {
    let (name, hint) = (s.name("content"), s.name("region/gateway"));
    let mut by_name = s.producer_of(&name, 0)?;
    let mut pair = Pair { consumer: s.app()?, producer: s.producer_of(&s.name("region"), 10)? };
    let sent = interest(&name).hints(&[hint.as_name()]).to_vec();
    ensure!(pair.send_interest(&sent)?.packet == sent, "the Interest was changed");
    pair.send_data(data(&name))?;
    by_name.expect_nothing()
}

fn the_first_hint_with_a_route_is_taken(s: &mut Session) -> Result<()> {
    let [unrouted, second, third] = [1, 2, 3].map(|n| s.name(n));
    let mut cheaper = s.producer_of(&third, 0)?;
    let mut pair = Pair { consumer: s.app()?, producer: s.producer_of(&second, 10)? };
    let hints = [unrouted.as_name(), second.as_name(), third.as_name()];
    pair.send_interest(interest(&s.name("content")).hints(&hints))?;
    cheaper.expect_nothing()
}

fn data_fetched_with_a_hint_is_cached_by_its_name(s: &mut Session) -> Result<()> {
    let (mut pair, name, hint) = (s.pair()?, s.name("content"), s.name("region"));
    pair.send_interest(interest(&name).hints(&[hint.as_name()]))?;
    pair.send_data(data(&name))?;
    pair.expect_hit(interest(&name)).map(drop)
}
