//! Faces: their commands, datasets and events.

use std::net::{Ipv4Addr, TcpListener};

use anyhow::{Context, Result, bail, ensure};
use poolcache_wire::management::FacePersistency::{OnDemand, Permanent, Persistent};
use poolcache_wire::management::{
    ControlParameters, FaceEventKind, FaceEventNotification, FaceQueryFilter, FaceScope,
    FaceStatus, LinkType, Record, Scope, Verb, face_flags,
};
use poolcache_wire::types;

use crate::conformance::session::{Pair, Session, on_face};
use crate::{Address, Client, data, eventually, interest};

group![
    an_application_is_a_local_on_demand_face,
    tcp_from_loopback_is_local,
    udp_from_loopback_is_not_local,
    a_created_udp_face_is_listed_and_can_be_queried,
    creating_a_face_twice_gives_409_and_the_face,
    a_uri_that_cannot_be_used_is_refused,
    a_created_tcp_face_connects_and_forwards,
    a_permanent_tcp_face_reconnects_and_keeps_its_routes,
    an_update_changes_persistency_and_mtu,
    an_update_that_cannot_be_made_is_refused,
    destroying_a_face_closes_it_and_takes_its_routes,
    a_face_counts_its_packets_and_bytes;
    exclusive: events_tell_of_each_face_in_sequence,
];

fn an_application_is_a_local_on_demand_face(s: &mut Session) -> Result<()> {
    let mut app = s.app()?;
    let face = s.face(app.face_id()?, |_| true)?;
    ensure!(face.face_id > 255, "numbers up to 255 are reserved");
    let properties = (face.scope, face.persistency, face.link_type);
    ensure!(properties == (FaceScope::Local, OnDemand, LinkType::PointToPoint));
    Ok(())
}

/// Forwards for a client of `listener`, and gives what the forwarder says of its face.
fn accepted(s: &mut Session, listener: &Address) -> Result<FaceStatus> {
    let mut pair = Pair { consumer: Client::connect(listener)?, producer: s.producer(0)? };
    pair.exchange(&s.name("a"))?;
    let uri = pair.consumer.local_address().map(|address| address.to_string());
    let filter = FaceQueryFilter { uri, ..Default::default() };
    let face = eventually("the face", || Ok(s.control.query_faces(&filter)?.pop()))?;
    s.undo_with(Verb::FaceDestroy, on_face(face.face_id));
    Ok(face)
}

fn tcp_from_loopback_is_local(s: &mut Session) -> Result<()> {
    let face = accepted(s, &Address::Tcp(s.tcp()?))?;
    ensure!((face.scope, face.persistency) == (FaceScope::Local, OnDemand));
    Ok(())
}

fn udp_from_loopback_is_not_local(s: &mut Session) -> Result<()> {
    let face = accepted(s, &Address::Udp(s.udp()?))?;
    ensure!((face.scope, face.persistency) == (FaceScope::NonLocal, OnDemand));
    Ok(())
}

fn a_created_udp_face_is_listed_and_can_be_queried(s: &mut Session) -> Result<()> {
    let (router, id) = s.router()?;
    let face = s.face(id, |_| true)?;
    ensure!(Some(face.uri.clone()) == router.local_address().map(|address| address.to_string()));
    ensure!((face.scope, face.persistency) == (FaceScope::NonLocal, Persistent));
    eventually("the face in faces/list", || {
        let all: Vec<FaceStatus> = s.control.dataset("faces", "list")?;
        Ok(all.into_iter().find(|listed| (listed.face_id, &listed.uri) == (id, &face.uri)))
    })?;
    for (scheme, count) in [("udp4", 1), ("tcp4", 0)] {
        let uri_scheme = Some(scheme.into());
        let filter = FaceQueryFilter { face_id: Some(id), uri_scheme, ..Default::default() };
        ensure!(s.control.query_faces(&filter)?.len() == count, "a query for {scheme} is wrong");
    }
    Ok(())
}

fn to(uri: impl ToString) -> ControlParameters {
    ControlParameters { uri: Some(uri.to_string()), ..Default::default() }
}

fn creating_a_face_twice_gives_409_and_the_face(s: &mut Session) -> Result<()> {
    let (router, face) = s.router()?;
    let request = to(router.local_address().context("no address")?);
    let reply = s.control.try_command(Verb::FaceCreate, &request)?;
    ensure!(reply.code == 409);
    let body = reply.body.context("the reply has no body")?;
    Verb::FaceCreate.check_reply(&body)?;
    ensure!((body.face_id, body.uri) == (Some(face), request.uri));
    Ok(())
}

/// A port past 65535 is left out, since it makes NFD exit.
fn a_uri_that_cannot_be_used_is_refused(s: &mut Session) -> Result<()> {
    ["no uri", "pigeon://127.0.0.1:1"].into_iter().try_for_each(|uri| {
        let code = s.control.try_command(Verb::FaceCreate, &to(uri))?.code;
        ensure!(matches!(code, 400 | 406), "{uri:?} gave {code}");
        Ok(())
    })
}

/// Has the forwarder connect to a listener of ours, and routes the rule's prefix there.
fn outgoing_tcp_pair(s: &mut Session, with: ControlParameters) -> Result<(TcpListener, Pair)> {
    s.tcp()?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let face = s.create(&Address::Tcp(listener.local_addr()?), with)?.face_id;
    s.route(&s.root.clone(), face.context("no FaceId")?, 0)?;
    let pair = Pair { consumer: s.app()?, producer: Client::accept(&listener)? };
    Ok((listener, pair))
}

fn a_created_tcp_face_connects_and_forwards(s: &mut Session) -> Result<()> {
    outgoing_tcp_pair(s, ControlParameters::default())?.1.exchange(&s.name("a")).map(drop)
}

fn a_permanent_tcp_face_reconnects_and_keeps_its_routes(s: &mut Session) -> Result<()> {
    let permanent = ControlParameters { persistency: Some(Permanent), ..Default::default() };
    let (listener, Pair { consumer, producer }) = outgoing_tcp_pair(s, permanent)?;
    drop(producer);
    let mut pair = Pair { consumer, producer: Client::accept(&listener)? };
    s.wait_until_processed(&mut pair.producer)?;
    pair.exchange(&s.name("a")).map(drop)
}

fn an_update_changes_persistency_and_mtu(s: &mut Session) -> Result<()> {
    let (_router, face) = s.router()?;
    let change =
        ControlParameters { persistency: Some(Permanent), mtu: Some(1200), ..on_face(face) };
    let body = s.control.command(Verb::FaceUpdate, &change)?;
    ensure!((body.persistency, body.mtu) == (change.persistency, change.mtu));
    s.face(face, |face| (face.persistency, face.mtu) == (Permanent, change.mtu)).map(drop)
}

fn an_update_that_cannot_be_made_is_refused(s: &mut Session) -> Result<()> {
    let (_router, face) = s.router()?;
    let bit = Some(face_flags::LOCAL_FIELDS);
    let local_fields = ControlParameters { flags: bit, mask: bit, ..on_face(face) };
    s.expect_code(409, Verb::FaceUpdate, &local_fields)?;
    s.expect_code(404, Verb::FaceUpdate, &on_face(1 << 40))
}

fn destroying_a_face_closes_it_and_takes_its_routes(s: &mut Session) -> Result<()> {
    let mut producer = s.app()?;
    let face = producer.register(&s.root)?;
    for _even_when_it_is_gone in 0..2 {
        ensure!(s.control.command(Verb::FaceDestroy, &on_face(face))?.face_id == Some(face));
    }
    producer.expect_closed()?;
    s.expect_hops(&s.root.clone(), &[])?;
    let filter = FaceQueryFilter { face_id: Some(face), ..Default::default() };
    eventually("the face to go", || Ok(s.control.query_faces(&filter)?.is_empty().then_some(())))
}

fn a_face_counts_its_packets_and_bytes(s: &mut Session) -> Result<()> {
    let ((consumer, face), name) = (s.router()?, s.name("a"));
    let mut pair = Pair { consumer, producer: s.producer(0)? };
    let (mut sent, mut got) = (0, 0);
    pair.send_interest(interest(&name))?;
    got += pair.send_data(data(&name))?.frame_lens[0];
    sent += interest(&name).to_vec().len();
    for name in [&name, &s.scoped("unrouted")] {
        got += pair.consumer.request(interest(name))?.frame_lens[0];
        sent += interest(name).to_vec().len();
    }
    s.face(face, |f| {
        [f.in_interests, f.in_data, f.in_nacks, f.in_bytes] == [3, 0, 0, sent as u64]
            && [f.out_interests, f.out_data, f.out_nacks, f.out_bytes] == [0, 2, 1, got as u64]
    })
    .with_context(|| format!("3 Interests ({sent} bytes) in, 2 Data and a Nack ({got} bytes) out"))
    .map(drop)
}

fn events_tell_of_each_face_in_sequence(s: &mut Session) -> Result<()> {
    let (stream, mut subscriber) = (Scope::Localhost.name("faces", "events"), s.app()?);
    subscriber.send(interest(&stream).can_be_prefix(true).must_be_fresh(true))?;
    let first = eventually("a first event", || {
        s.app()?.face_id()?;
        subscriber.receive(crate::QUIET)
    })?;
    let number = first.name.as_name().get(4).and_then(|c| c.number(types::SEQUENCE_NUM));
    let number = number.with_context(|| format!("{first} has no sequence number"))?;

    let face = s.app()?.face_id()?;
    let mut kinds = Vec::new();
    for later in 1..500 {
        let mut name = stream.clone();
        name.push_number(types::SEQUENCE_NUM, number.wrapping_add(later));
        let event =
            FaceEventNotification::parse(subscriber.fetch(interest(&name))?.data().content())?;
        kinds.extend((event.face_id == face).then_some(event.kind));
        if kinds.last() == Some(&FaceEventKind::Destroyed) {
            ensure!(kinds[0] == FaceEventKind::Created, "the face's events were {kinds:?}");
            ensure!((event.scope, event.persistency) == (FaceScope::Local, OnDemand));
            return Ok(());
        }
    }
    bail!("the face's events were {kinds:?}")
}
