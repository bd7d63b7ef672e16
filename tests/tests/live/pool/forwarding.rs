//! Joining a pool changes no answer: hints, hop limits, routes, strategies and Nacks work as at a
//! lone node. The rules that only the scheme `pool` keeps are those that a detour through the owner
//! must break.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use poolcache_tests::{Node, NodePlan, PATIENCE, Producer, data, interest, name};
use poolcache_wire::management::{ControlParameters, Verb, face_flags};
use poolcache_wire::{Kind, LinkHeader, NackReason};

use super::{Origin, Pool, STEADY, Setup, item, route, silent_socket, under_each_scheme};
use crate::operation::{figure, producer};

/// Enough for each of three members to own some.
const NAMES: usize = 60;

#[test]
fn a_hint_leads_to_a_producer_on_the_same_member() -> Result<()> {
    under_each_scheme(|scheme| {
        let (_socket, silent) = silent_socket()?;
        let pool = Pool::start(3, Setup::new(STEADY).under(scheme).behind(&silent))?;
        let (asked, region) = (producer(&pool.members[0], "/region")?, name("/region"));
        let mut consumer = pool.members[0].connect()?;
        for wanted in (0..NAMES).map(item) {
            consumer.fetch(interest(&wanted).hints(&[region.as_name()]))?;
        }
        assert_eq!(asked.interests().len(), NAMES);
        Ok(())
    })
}

#[test]
fn the_hop_limit_that_a_lone_node_needs_is_enough() -> Result<()> {
    let (pool, origin) = Pool::with_origin(3, Setup::new(STEADY))?;
    let mut consumer = pool.members[0].connect()?;
    (0..NAMES).try_for_each(|n| consumer.fetch(interest(&item(n)).hop_limit(2)).map(drop))?;
    let left = origin.producer.interests().into_iter().map(|asked| asked.interest().hop_limit());
    assert_eq!(Vec::from_iter(left), [Some(0); NAMES]);
    assert!(pool.total("redirected")? > 0, "no owner was asked");
    Ok(())
}

#[test]
fn a_next_hop_face_id_leads_to_a_producer_at_another_member() -> Result<()> {
    under_each_scheme(|scheme| {
        let (_socket, silent) = silent_socket()?;
        let pool = Pool::start(3, Setup::new(STEADY).under(scheme).behind(&silent))?;
        let asked = producer(&pool.members[1], "/origin")?;
        let (status, remote) =
            (pool.members[0].status()?, format!("udp4://{}", pool.members[1].plan.address));
        let mut faces = status["faces"].as_array().context("no faces")?.iter();
        let face = faces.find(|face| face["remote"] == remote).and_then(|face| face["id"].as_u64());
        let next_hop_face = Some(face.context("no face to the member")?.try_into()?);

        let (mut consumer, bit) = (pool.members[0].connect()?, Some(face_flags::LOCAL_FIELDS));
        let local_fields = ControlParameters { flags: bit, mask: bit, ..Default::default() };
        consumer.command(Verb::FaceUpdate, &local_fields)?;
        for wanted in (0..NAMES).map(item) {
            let header = LinkHeader { next_hop_face, ..Default::default() };
            consumer.send_with(header, interest(&wanted))?;
            consumer.expect_data(&wanted)?;
        }
        assert_eq!(asked.interests().len(), NAMES);
        Ok(())
    })
}

#[test]
fn a_prefix_behind_one_member_is_reached_by_default_routes_that_lead_back_to_it() -> Result<()> {
    let (customer, router) = (Origin::start(NodePlan::new()?)?, NodePlan::new()?);
    let pool = Pool::start_each(3, |index, _| {
        let own = (index == 0).then(|| route("/origin", &customer.node.plan.udp_uri()));
        Setup::new(&format!("{STEADY}\n{}", own.unwrap_or_default())).behind(&router.udp_uri())
    })?;
    let way_back = route("/origin", &pool.members[0].plan.udp_uri());
    let _router = router.start(&format!("cache.capacity = 0\n{way_back}"))?;
    for (index, member) in pool.members.iter().enumerate() {
        let items = index * NAMES..(index + 1) * NAMES;
        assert_eq!(customer.asked_during(member, items)?.len(), NAMES);
    }
    Ok(())
}

#[test]
fn one_members_silent_upstream_costs_the_others_no_answer() -> Result<()> {
    let (origin, (_socket, silent)) = (Origin::start(NodePlan::new()?)?, silent_socket()?);
    let working = origin.node.plan.udp_uri();
    let pool = Pool::start_each(3, |index, _| {
        Setup::new(STEADY).behind(if index == 2 { &silent } else { &working })
    })?;
    assert_eq!(origin.asked_during(&pool.members[0], 0..NAMES)?.len(), NAMES);

    // The member that fetches in vain asks first, so the leases are its own.
    let (mut stranded, mut consumer) = (pool.members[2].connect()?, pool.members[1].connect()?);
    for client in [&mut stranded, &mut consumer] {
        (NAMES..2 * NAMES).try_for_each(|number| client.send(interest(&item(number))))?;
    }
    for _ in 0..NAMES {
        assert_eq!(consumer.receive(PATIENCE)?.map(|answer| answer.kind), Some(Kind::Data));
    }
    Ok(())
}

#[test]
fn a_nack_reaches_both_consumers_of_members_that_route_through_each_other() -> Result<()> {
    let origin = Node::start("cache.capacity = 0")?;
    let mut refuser = origin.connect()?;
    refuser.register(&name("/origin"))?;
    let pool = Pool::start_each(3, |index, members| {
        Setup::new(STEADY).behind(members.get(index + 1).unwrap_or(&origin.plan.udp_uri()))
    })?;
    let mut consumers = [pool.members[0].connect()?, pool.members[1].connect()?];
    for wanted in (0..NAMES).map(item) {
        consumers.iter_mut().try_for_each(|consumer| consumer.send(interest(&wanted)))?;
    }
    let (start, mut refusals, mut nacks) = (Instant::now(), VecDeque::new(), [0, 0]);
    while nacks != [NAMES; 2] {
        ensure!(start.elapsed() < PATIENCE, "only {nacks:?} Nacks came");
        if let Some(asked) = refuser.receive(Duration::from_millis(1))? {
            let due = Instant::now() + Duration::from_millis(30);
            refusals.push_back((due, asked.refusal(NackReason::NoRoute)));
        }
        while let Some((_, nack)) = refusals.pop_front_if(|(due, _)| *due <= Instant::now()) {
            refuser.send(&nack)?;
        }
        for (consumer, count) in consumers.iter_mut().zip(&mut nacks) {
            while let Some(answer) = consumer.receive(Duration::ZERO)? {
                assert_eq!(answer.header().nack, Some(NackReason::NoRoute), "{answer}");
                *count += 1;
            }
        }
    }
    Ok(())
}

#[test]
fn a_congestion_nack_causes_no_second_interest() -> Result<()> {
    under_each_scheme(|scheme| {
        let origin = Node::start("cache.capacity = 0")?;
        let _refuser = Producer::serve(origin.connect()?, &name("/origin"), |asked| {
            Some(asked.refusal(NackReason::Congestion))
        })?;
        let pool = Pool::start(3, Setup::new(STEADY).under(scheme).behind(&origin.plan.udp_uri()))?;
        let mut consumer = pool.members[0].connect()?;
        for wanted in (0..NAMES).map(item) {
            consumer.send(interest(&wanted))?;
            consumer.expect_nack(&wanted, NackReason::Congestion)?;
        }
        assert_eq!(figure(&origin, "/requests")?, NAMES as u64);
        Ok(())
    })
}

#[test]
fn in_a_ring_of_members_each_application_sees_a_multicast_interest_once() -> Result<()> {
    under_each_scheme(|scheme| {
        let pool = Pool::start_each(3, |index, members| {
            let routes = [1, 2].map(|step| route("/sync", &members[(index + step) % 3])).concat();
            let strategy = "[[strategy]]\nprefix = \"/sync\"\nname = \"multicast\"";
            Setup::new(&format!("{STEADY}\n{routes}{strategy}")).under(scheme)
        })?;
        let mut applications =
            pool.members.iter().map(Node::connect).collect::<Result<Vec<_>>>()?;
        applications.iter_mut().try_for_each(|each| each.register(&name("/sync")).map(drop))?;
        let [sender, listeners @ ..] = &mut applications[..] else { unreachable!() };
        for state in (0..NAMES).map(|number| name(&format!("/sync/{number}"))) {
            sender.send(interest(&state))?;
            listeners.iter_mut().try_for_each(|each| each.expect_interest(&state).map(drop))?;
        }
        let last = name(&format!("/sync/{}", NAMES - 1));
        listeners[0].send(data(&last))?;
        sender.expect_data(&last)?;
        applications.iter_mut().try_for_each(|each| each.expect_nothing())
    })
}
