//! What must hold for each scheme, whatever its mechanism.

use poolcache_dataplane::scheme::{NodeInfo, SchemeKind};
use poolcache_dataplane::{DropReason, FaceId};
use poolcache_wire::{Component, InterestBuilder, LinkHeader, Nonce, Packet};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::network::{CONSUMER, Network, face, name};

const SCHEMES: &str = "mcd prob hash-symmetric hash-asymmetric hash-multicast cic breadcrumbs cls catt \
    one-touch ocpcp nccm wave mpc fgpc d-fgpc client-cache tcs fmc sleep";
const ROUTERS: [char; 8] = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'];

/// A random tree with a few more links. A scheme's period is set short enough to elapse in a test.
fn mesh(scheme: &str, rng: &mut SplitMix64, configure: impl Fn(&mut NodeInfo)) -> Network {
    let mut paths = ROUTERS.choose(rng).unwrap().to_string();
    for far in (1..8).chain(5..8) {
        paths += &format!(" {}{}", ROUTERS[rng.random_range(0..far)], ROUTERS[far]);
    }
    let has_period = scheme.parse::<SchemeKind>().unwrap().configure([("period", 0.1)]).is_ok();
    Network::with(scheme, if has_period { &[("period", 0.1)] } else { &[] }, &paths, 3, configure)
}

/// Consumers ask for a few names at nearly the same time. Each gets its Data within `tries`.
#[track_caller]
fn request_concurrently(scheme: &str, network: &mut Network, rng: &mut SplitMix64, tries: usize) {
    for _ in 0..40 {
        let mut pending: Vec<_> = ROUTERS.choose_multiple(rng, 5).copied().collect();
        let names = ROUTERS
            .map(|_| name(&format!("/{}/seg={}", rng.random_range(0..2), rng.random_range(0..3))));
        let name_at = |router: char| names[router as usize - 'a' as usize].as_name();
        let (frames_sent, must_be_fresh) = (network.frames_sent, rng.random());
        for _ in 0..tries {
            for &router in &pending {
                network.send_interest(
                    router,
                    InterestBuilder::new(name_at(router)).must_be_fresh(must_be_fresh),
                );
                network.wait(rng.random_range(0..4));
            }
            network.wait(150);
            for (router, frame) in std::mem::take(&mut network.delivered) {
                if let (_, Packet::Data(data)) = Packet::parse(&frame).unwrap() {
                    assert_eq!(data.as_bytes(), network.data(data.name()), "{scheme}");
                    pending.retain(|&other| other != router || data.name() != name_at(router));
                }
            }
            if pending.is_empty() {
                break;
            }
        }
        assert_eq!(pending, [], "{scheme} left these unanswered");
        assert!(network.frames_sent - frames_sent < 2000 * tries, "{scheme} loops");
    }
}

#[test]
fn every_request_is_answered_at_the_first_try_on_any_mesh() {
    for (scheme, seed) in
        SCHEMES.split(' ').flat_map(|scheme| (0..60).map(move |seed| (scheme, seed)))
    {
        let mut rng = SplitMix64::seed_from_u64(seed);
        request_concurrently(scheme, &mut mesh(scheme, &mut rng, |_| {}), &mut rng, 1);
    }
}

#[test]
fn lost_and_repeated_packets_do_no_lasting_harm() {
    for (scheme, seed) in
        SCHEMES.split(' ').flat_map(|scheme| (0..4).map(move |seed| (scheme, seed)))
    {
        let (mut rng, mut loss_rng) =
            (SplitMix64::seed_from_u64(seed), SplitMix64::seed_from_u64(!seed));
        let mut network = mesh(scheme, &mut rng, |_| {});
        network.copies =
            Box::new(move || [0, 2].get(loss_rng.random_range(0..30)).copied().unwrap_or(1));
        request_concurrently(scheme, &mut network, &mut rng, 40);
        network.copies = Box::new(|| 1);
        network.wait(5000);
        network.delivered.clear();
        request_concurrently(scheme, &mut network, &mut rng, 1);
    }
}

#[test]
fn routers_with_missing_or_conflicting_configuration_still_answer() {
    let misconfigurations: [fn(&mut NodeInfo); 4] = [
        |node| *node = NodeInfo::named(node.name.clone()),
        |node| node.neighbours.retain(|neighbour| neighbour.name < node.name),
        |node| node.domain = node.domain.take().filter(|_| node.name.as_str() < "e"),
        |node| node.controller = Some(if node.name.as_str() < "e" { "nobody" } else { "b" }.into()),
    ];
    for scheme in SCHEMES.split(' ') {
        for (seed, configure) in (0..).zip(misconfigurations) {
            let mut rng = SplitMix64::seed_from_u64(seed);
            request_concurrently(scheme, &mut mesh(scheme, &mut rng, configure), &mut rng, 1);
        }
    }
}

#[test]
fn data_that_may_not_be_cached_is_not_passed_to_another_cache() {
    for scheme in ["hash-multicast", "mpc", "fmc", "nccm"] {
        for no_cache in [false, true] {
            let mut network = Network::new(scheme, &[], "ab", 9);
            network.fetch('b', "/joining");
            network.no_cache = no_cache;
            let uri = network.name_owned_by('b');
            network.fetch_times('a', &uri, 80);
            assert_eq!(network.holders(&uri).is_empty(), no_cache, "{scheme}");
        }
    }
}

fn message(parts: &[&[u8]]) -> Vec<u8> {
    let mut message = name("/localhop/poolcache");
    parts.iter().for_each(|part| _ = message.push(Component::generic(part)));
    InterestBuilder::new(message.as_name()).nonce(Nonce(1)).to_vec()
}

#[test]
fn only_a_peer_can_place_a_copy_and_never_under_localhost() {
    for (from, uri, holders) in
        [(face('b'), "/x", "a"), (CONSUMER, "/x", ""), (face('b'), "/localhost/x", "")]
    {
        let mut network = Network::new("mpc", &[], "ab", 9);
        let data = poolcache_wire::DataBuilder::new(name(uri).as_name()).to_vec();
        network.receive(
            'a',
            from,
            &message(&[&[&[0x40, 0, 0, data.len() as u8], &data[..]].concat()]),
        );
        assert_eq!(network.holders("/"), holders);
        assert_eq!(network.engine('a').counters().drops.total(), u64::from(holders.is_empty()));
    }
}

#[test]
fn a_routed_message_that_cannot_arrive_is_a_counted_drop() {
    let mut network = Network::new("fmc", &[], "abc", 9);
    network.receive('b', face('c'), &message(&[b"?", b"nobody", b"c", &[9]]));
    network.receive('b', face('c'), &message(&[b"?", b"a", b"c", &[0]]));
    network.receive('b', face('c'), &message(&[b"?", b"a"]));
    network.wait(50);
    assert_eq!(network.engine('a').counters().drops[DropReason::NoRoute], 1);
    let drops: Vec<_> = network.engine('b').counters().drops.iter().collect();
    assert_eq!(drops, [(DropReason::Malformed, 1), (DropReason::HopLimit, 1)]);
}

#[test]
fn random_hop_state_and_messages_do_no_lasting_harm() {
    for scheme in SCHEMES.split(' ') {
        let (mut network, mut rng) =
            (Network::new(scheme, &[], "abc", 3), SplitMix64::seed_from_u64(3));
        for number in 0..2000 {
            let from: FaceId = *[CONSUMER, face('c')].choose(&mut rng).unwrap();
            let mut bytes = vec![rng.random_range(0..5)];
            bytes.extend(
                (0..rng.random_range(0..12))
                    .map(|_| *[0, 1, 2, 3, 8, 255].choose(&mut rng).unwrap()),
            );
            let (mut frame, name) = (Vec::new(), name(&format!("/{}", number % 9)));
            let interest = InterestBuilder::new(name.as_name()).nonce(Nonce(!number)).to_vec();
            LinkHeader { scheme_state: &bytes, ..LinkHeader::default() }
                .encode(&interest, &mut frame);
            network.receive('b', from, &frame);
            bytes[0] = rng.random_range(0x40..0x4a);
            network.receive('b', from, &message(&[&bytes]));
            network.receive('b', from, &message(&[&bytes, b"b", b"a", &[5]]));
            network.receive('b', from, &message(&[&bytes, b"a", b"c", &[5]]));
            network.wait(2);
        }
        network.wait(20_000);
        network.delivered.clear();
        (0..9).for_each(|number| network.fetch_times('c', &format!("/{number}"), 2));
    }
}
