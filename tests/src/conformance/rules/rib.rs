//! Routes: their defaults, origins, inheritance and expiry, and the FIB that they make.

use anyhow::{Context, Result, ensure};
use poolcache_wire::management::route_flags::{CAPTURE, CHILD_INHERIT};
use poolcache_wire::management::{
    ControlParameters, ControlResponse, PrefixAnnouncement, Record, RibEntry, Route, Scope, Verb,
    origin,
};
use poolcache_wire::{NackReason, NameBuf};

use crate::conformance::session::{Pair, Session, named};
use crate::{Client, eventually, interest};

group![
    a_registration_defaults_to_the_senders_face_and_is_listed,
    unregistering_takes_the_route_away,
    registering_again_changes_the_route,
    the_cheapest_origin_sets_the_cost_of_a_hop,
    a_longer_prefix_inherits_only_child_inherit_routes,
    capture_stops_inheritance_for_itself_and_below,
    a_route_expires,
    registering_again_renews_a_route,
    the_longest_expiry_is_taken,
    routes_go_with_their_face,
    an_announcement_makes_a_route,
];

/// Registers a route to a new application, and gives that and its face's number.
pub fn register(s: &Session, prefix: &NameBuf, cost: u64, flags: u64) -> Result<(Client, u64)> {
    let mut app = s.app()?;
    let route = ControlParameters { cost: Some(cost), flags: Some(flags), ..named(prefix) };
    let face = app.command(Verb::RibRegister, &route)?.face_id.context("no FaceId")?;
    Ok((app, face))
}

/// Waits until `rib/list` has this many routes for the rule's prefix.
fn routes(s: &mut Session, count: usize) -> Result<Vec<Route>> {
    eventually(&format!("{count} routes in rib/list"), || {
        let rib: Vec<RibEntry> = s.control.dataset("rib", "list")?;
        let ours = rib.into_iter().filter(|entry| entry.name == s.root);
        Ok(Some(ours.flat_map(|entry| entry.routes).collect())
            .filter(|r: &Vec<_>| r.len() == count))
    })
}

/// Waits until the rule's prefix has left the RIB and the FIB, and sees that it is not served.
fn expect_gone(s: &mut Session) -> Result<()> {
    routes(s, 0)?;
    s.expect_hops(&s.root.clone(), &[])?;
    let (mut consumer, name) = (s.app()?, s.name("gone"));
    consumer.send(interest(&name))?;
    consumer.expect_nack(&name, NackReason::NoRoute).map(drop)
}

fn a_registration_defaults_to_the_senders_face_and_is_listed(s: &mut Session) -> Result<()> {
    let (mut producer, root) = (s.app()?, s.root.clone());
    let face_id = producer.face_id()?;
    let body = producer.command(Verb::RibRegister, &named(&root))?;
    let (origin, cost, flags) = (origin::APP, 0, CHILD_INHERIT);
    let got = (body.face_id, body.origin, body.cost, body.flags);
    ensure!(got == (Some(face_id), Some(origin), Some(cost), Some(flags)));
    ensure!(routes(s, 1)? == [Route { face_id, origin, cost, flags, expiration_ms: None }]);
    s.expect_hops(&root, &[(face_id, 0)])?;
    Pair { consumer: s.app()?, producer }.exchange(&s.name("a")).map(drop)
}

fn unregistering_takes_the_route_away(s: &mut Session) -> Result<()> {
    let mut producer = s.app()?;
    let face = producer.register(&s.root)?;
    for _even_when_it_is_gone in 0..2 {
        let body = producer.command(Verb::RibUnregister, &named(&s.root))?;
        ensure!((body.face_id, body.origin) == (Some(face), Some(origin::APP)));
    }
    expect_gone(s)
}

fn registering_again_changes_the_route(s: &mut Session) -> Result<()> {
    let root = s.root.clone();
    let (mut app, face) = register(s, &root, 5, 0)?;
    app.command(Verb::RibRegister, &ControlParameters { cost: Some(9), ..named(&root) })?;
    s.expect_hops(&root, &[(face, 9)])?;
    routes(s, 1).map(drop)
}

fn the_cheapest_origin_sets_the_cost_of_a_hop(s: &mut Session) -> Result<()> {
    let (mut app, root) = (s.app()?, s.root.clone());
    let face = app.face_id()?;
    let by =
        |origin| ControlParameters { face_id: Some(face), origin: Some(origin), ..named(&root) };
    for (origin, cost) in [(origin::NLSR, 10), (origin::STATIC, 30)] {
        s.control
            .command(Verb::RibRegister, &ControlParameters { cost: Some(cost), ..by(origin) })?;
    }
    routes(s, 2)?;
    s.expect_hops(&root, &[(face, 10)])?;
    s.control.command(Verb::RibUnregister, &by(origin::NLSR))?;
    s.expect_hops(&root, &[(face, 30)])
}

fn a_longer_prefix_inherits_only_child_inherit_routes(s: &mut Session) -> Result<()> {
    let child = s.name("child");
    let (_child, own) = register(s, &child, 20, 0)?;
    let (producer, inherited) = register(s, &s.root, 10, CHILD_INHERIT)?;
    let _cheapest = register(s, &s.root, 1, 0)?;
    routes(s, 2)?;
    s.expect_hops(&child, &[(own, 20), (inherited, 10)])?;
    Pair { consumer: s.app()?, producer }.exchange(&s.name("child/a"))?;
    s.expect_hops(&child, &[(own, 20)]).context("after the parent's face closed")
}

fn capture_stops_inheritance_for_itself_and_below(s: &mut Session) -> Result<()> {
    let (middle, leaf) = (s.name("middle"), s.name("middle/leaf"));
    let _top = register(s, &s.root, 1, CHILD_INHERIT)?;
    let (_middle, capture) = register(s, &middle, 2, CAPTURE | CHILD_INHERIT)?;
    let (_leaf, own) = register(s, &leaf, 3, 0)?;
    s.expect_hops(&leaf, &[(capture, 2), (own, 3)])?;
    s.expect_hops(&middle, &[(capture, 2)])
}

fn expiring(s: &Session, expiration_ms: u64) -> ControlParameters {
    ControlParameters { expiration_ms: Some(expiration_ms), ..named(&s.root) }
}

fn a_route_expires(s: &mut Session) -> Result<()> {
    let mut producer = s.app()?;
    producer.add_route(&expiring(s, 600_000))?;
    let left = routes(s, 1)?[0].expiration_ms;
    ensure!(matches!(left, Some(500_000..=600_000)), "rib/list says that {left:?} ms are left");
    ensure!(producer.command(Verb::RibRegister, &expiring(s, 300))?.expiration_ms == Some(300));
    expect_gone(s)
}

/// Registers with each of these expiry periods, and sees that the route outlives a second.
fn outlives_a_second(s: &mut Session, periods: &[u64]) -> Result<()> {
    let mut pair = Pair { consumer: s.app()?, producer: s.app()? };
    for &period in periods {
        pair.producer.command(Verb::RibRegister, &expiring(s, period))?;
    }
    std::thread::sleep(std::time::Duration::from_millis(1500));
    routes(s, 1)?;
    pair.exchange(&s.name("a")).map(drop)
}

fn registering_again_renews_a_route(s: &mut Session) -> Result<()> {
    outlives_a_second(s, &[1000, 600_000])
}

/// NLSR sends this for routes that are to stay.
fn the_longest_expiry_is_taken(s: &mut Session) -> Result<()> {
    outlives_a_second(s, &[i64::MAX as u64])
}

fn routes_go_with_their_face(s: &mut Session) -> Result<()> {
    s.app()?.register(&s.root)?;
    expect_gone(s)
}

fn an_announcement_makes_a_route(s: &mut Session) -> Result<()> {
    let (mut producer, root) = (s.app()?, s.root.clone());
    let announcement =
        PrefixAnnouncement { name: root.clone(), expiration_ms: 600_000, validity: None };
    let reply = producer
        .rib_request(|now| Verb::announce(Scope::Localhost, &announcement.to_data(1), now))?;
    let reply = ControlResponse::parse(reply.data().content())?;
    let body = reply.body.with_context(|| format!("refused: {} {:?}", reply.code, reply.text))?;
    Verb::RibAnnounce.check_reply(&body)?;
    ensure!(body.origin == Some(origin::PREFIX_ANNOUNCEMENT));
    s.expect_hops(&root, &[(producer.face_id()?, PrefixAnnouncement::ROUTE_COST)])?;
    Pair { consumer: s.app()?, producer }.exchange(&s.name("a")).map(drop)
}
