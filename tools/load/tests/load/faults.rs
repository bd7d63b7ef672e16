use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use poolcache_load::{Error, FaceUri, Names, Plan, ProducerLink};
use poolcache_wire::management::{Command, ControlResponse, Record, Verb};
use poolcache_wire::{DataBuilder, Fragmenter, LinkHeader, NackReason, Packet};

use crate::{StopOnDrop, plan, run};

/// A forwarder for one consumer and one producer, with a cache. It answers a registration with
/// `code`, and sends the consumer what `tamper` makes of each Data and the count of those before.
fn with_forwarder<T>(
    code: u32,
    tamper: impl Fn(usize, &[u8]) -> Vec<Vec<u8>> + Send,
    test: impl FnOnce(Plan) -> T,
) -> T {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(10))).unwrap();
    let (uri, stop) = (FaceUri::Udp(socket.local_addr().unwrap()), &AtomicBool::new(false));
    let serve = move || {
        let (mut consumer, mut producer) = (None::<SocketAddr>, None);
        let (mut cache, mut buffer, mut count) = (HashMap::new(), [0; 9000], 0);
        while !stop.load(Relaxed) {
            let Ok((len, from)) = socket.recv_from(&mut buffer) else { continue };
            let send = |bytes: &[u8], to: SocketAddr| drop(socket.send_to(bytes, to));
            let (header, packet) = Packet::parse(&buffer[..len]).unwrap();
            let name = packet.base_name().to_buf();
            match packet {
                Packet::Interest(interest)
                    if Command::parse(&interest)
                        .is_some_and(|c| c.verb() == Some(Verb::RibRegister)) =>
                {
                    producer = Some(from);
                    let content = ControlResponse::error(code, "said\u{1b}").to_vec();
                    send(&DataBuilder::new(interest.name()).content(&content).to_vec(), from);
                    continue;
                }
                Packet::Interest(_) if cache.contains_key(&name) => {}
                Packet::Interest(interest) => {
                    consumer = Some(from);
                    let mut frame = Vec::new();
                    let nack = producer.is_none().then_some(NackReason::NoRoute);
                    LinkHeader { pit_token: b"token", nack, ..Default::default() }
                        .encode(interest.as_bytes(), &mut frame);
                    send(&frame, producer.unwrap_or(from));
                    continue;
                }
                Packet::Data(data) if header.pit_token == b"token" => {
                    drop(cache.insert(name.clone(), data.as_bytes().to_vec()))
                }
                _ => continue,
            }
            tamper(count, &cache[&name]).iter().for_each(|frame| send(frame, consumer.unwrap()));
            count += 1;
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(serve);
        let _stopper = StopOnDrop(stop);
        test(Plan { producer: Some(ProducerLink::Register(uri.clone())), ..plan(uri) })
    })
}

fn faithful(_: usize, data: &[u8]) -> Vec<Vec<u8>> {
    vec![data.to_vec()]
}

#[test]
fn distinct_names_all_reach_the_producer_and_repeated_ones_none() {
    for (names, answered, hit_ratio) in
        [(Names::Distinct, 1000, 0.0), (Names::Repeated(50), 0, 1.0)]
    {
        let report = with_forwarder(200, faithful, |plan| run(Plan { names, ..plan })).unwrap();
        assert_eq!(
            (report.consumer.unwrap().data, report.producer.unwrap().answered),
            (1000, answered)
        );
        assert_eq!(report.hit_ratio, Some(hit_ratio));
    }
}

#[test]
fn lost_wrong_repeated_marked_and_fragmented_data_are_each_counted() {
    let tamper = |count, data: &[u8]| {
        let mut frames = vec![data.to_vec()];
        match count {
            500 | 501 => frames.clear(),
            600 => frames[0][200] ^= 1,
            700..703 => frames.push(data.to_vec()),
            800..804 => {
                frames.clear();
                let marked = LinkHeader { congestion_mark: true, ..Default::default() };
                Fragmenter::new(count as u64 * 10)
                    .split(&marked, data, 200, |head, piece| frames.push([head, piece].concat()));
            }
            _ => {}
        }
        frames
    };
    let report = with_forwarder(200, tamper, |plan| {
        run(Plan { payload: 400, timeout: Duration::from_secs(3), ..plan })
    });
    let seen = report.unwrap().consumer.unwrap();
    assert_eq!((seen.sent, seen.data, seen.lost, seen.loss_ratio), (1000, 997, 3, 0.003));
    assert_eq!((seen.wrong, seen.unexpected, seen.congestion_marks), (1, 3, 4));
}

#[test]
fn a_refused_registration_is_an_error_that_quotes_the_answer_as_plain_text() {
    let error = with_forwarder(403, faithful, run).unwrap_err().to_string();
    assert!(error.contains("403 \"said\\u{1b}\"") && error.contains("static route"), "{error}");
}

#[test]
fn a_forwarder_without_a_route_is_an_error_and_no_measurement() {
    let patience = Duration::from_secs(2);
    let outcome =
        with_forwarder(200, faithful, |plan| run(Plan { producer: None, patience, ..plan }));
    assert!(matches!(outcome, Err(Error::NoData { cause, .. }) if cause.contains("Nacks")));
}

#[test]
fn a_forwarder_that_hangs_up_ends_the_run() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let load =
        poolcache_load::Load::start(plan(FaceUri::Tcp(server.local_addr().unwrap()))).unwrap();
    drop(server.accept());
    assert!(matches!(load.run(&AtomicBool::new(false)), Err(Error::Closed { .. })));
}
