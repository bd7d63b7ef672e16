//! Writes each target's first inputs into `corpus/`.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use poolcache_dataplane::pool::{Member, seal_messages};
use poolcache_dataplane::scheme::SchemeKind;
use poolcache_traces::workload::{Workload, generate_file};
use poolcache_wire::management::{ControlParameters, Record, Scope};
use poolcache_wire::{
    Component, DataBuilder, Fragmenter, InterestBuilder, LinkHeader, NackReason, NameBuf, Nonce,
};

const MAPS: [&str; 4] = [
    r#"<graphml><key id="r" for="node" attr.name="role"/><key id="d" for="edge" attr.name="delay"/>
<key id="y" for="node" attr.name="Latitude"/><graph><node id="a"><data key="r">consumer</data></node>
<node id="b"><data key="y">4.5</data></node><node id="c"/><edge source="a" target="b"><data key="d">2</data></edge>
<edge source="b" target="c"/></graph></graphml>"#,
    "[nodes]\na: _\nb: _\nc: _\n[links]\na:b delay=10ms bw=100 loss=1\nb:c delay=5ms\n",
    "router\na NA 1 1\nb NA 2 1\nlink\na b 1Mbps 1 10ms 20\n",
    "a b 3\nb a 3\nb c 1.5\n",
];

const SENSOR_LOGS: [&str; 3] = [
    "time,door,light\n2020-01-02 03:04:05,0,1.5\n2020-01-02 03:05:00,1,1.5\n",
    "seconds;sensor;value\n1.5;a;on\n2;b;1\n4;a;off\n",
    "Start\tEnd\tID\n02-Jan-2020 03:04:05\t02-Jan-2020 03:05:00\t7\t1\n",
];

const URIS: [&str; 9] = [
    "unix:///run/a.sock",
    "udp://127.0.0.1:6363",
    "udp4://224.0.23.170?dev=eth0",
    "tcp6://[fe80::1%2]:6363",
    "ws://localhost",
    "ether://[01:00:5e:00:17:aa]",
    "ether://eth0?remote=02:00:00:00:00:01&vlan=7",
    "xdp://eth0?udp=6363",
    "memif:///run/m.sock?id=1&role=server&secret=s",
];

/// The length of a read, a request, a masked message in two parts with a ping between, and a close.
const WEBSOCKET: &[u8] = b"\x06GET / HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Key: k\r\n\
    Sec-WebSocket-Version: 13\r\n\r\n\x02\x83maskabc\x89\x81maskp\x80\xfe\x00\x02maskde\x88\x80mask";

/// A packet of five bytes in a VLAN, and over UDP on IPv4 and IPv6.
fn ethernet_frames() -> [Vec<u8>; 3] {
    let frame = |headers: &[&[u8]]| {
        [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2], &headers.concat()[..], b"\x05\x03abc"].concat()
    };
    let ipv4 = [0x45, 0, 0, 33, 0, 0, 0x40, 0, 64, 17, 0x26, 0xca, 10, 0, 0, 2, 10, 0, 0, 1];
    let udp = [0x18, 0xdb, 0x18, 0xdb, 0, 13];
    [
        frame(&[&[0x81, 0, 0, 7, 0x86, 0x24]]),
        frame(&[&[8, 0], &ipv4, &udp, &[0, 0]]),
        // Its checksum is that of the pseudo-header alone, as under offload.
        frame(&[&[0x86, 0xdd, 0x60, 0, 0, 0, 0, 13, 17, 64], &[0; 32], &udp, &[0, 30]]),
    ]
}

fn place(target: &str, file: impl ToString) -> std::io::Result<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder).map(|()| folder.join(file.to_string()))
}

fn write(target: &str, seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) -> std::io::Result<()> {
    seeds
        .into_iter()
        .enumerate()
        .try_for_each(|(number, seed)| fs::write(place(target, number)?, seed))
}

fn under(header: LinkHeader<'_>, packet: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    header.encode(packet, &mut frame);
    frame
}

/// Every kind of message about the names that the target has asked for, and a bundle of another pool.
fn bundles() -> Result<Vec<Vec<u8>>, Box<dyn Error>> {
    let message = |kind: u8, fields: &[&[u8]]| {
        let fields = fields.concat();
        [&[kind][..], &(fields.len() as u16).to_le_bytes(), &fields].concat()
    };
    let mut streams = Vec::new();
    for number in 0..8u32 {
        let (suffix, flags) = if number < 4 { ("", 0) } else { ("/v=1", 0x10) };
        let whole: NameBuf = format!("/{number}{suffix}").parse()?;
        let (asked, ticket) = (whole.as_name().prefix(1).as_bytes(), (number / 2).to_le_bytes());
        let data = DataBuilder::new(whole.as_name()).content(&[1; 100]).unsigned().to_vec();
        let lookup = message(1 | flags, &[&ticket, b"once", &[250], asked]);
        let messages = [
            lookup.clone(),
            message(5 | flags, &[&[asked.len() as u8, 0], &[1; 8], &data]),
            lookup,
            message(6 | flags, &[asked]),
            message(4, &[&ticket, &[50]]),
            message(2, &[&ticket, &[1; 8], &data]),
            message(3, &[&[3, 0, 0, 0]]),
        ];
        streams.push([&[number as u8, 0][..], &messages.concat()].concat());
    }
    let [from, to] = ["b", "a"].map(|name| Member::new(name, 1.0, None));
    streams.push([&[0, 0][..], &seal_messages(&[], &from, &to, &streams[0][2..])[0]].concat());
    Ok(streams)
}

fn main() -> Result<(), Box<dyn Error>> {
    let [name, other, message] =
        ["/a/v=1/seg=0", "/b", "/localhop/poolcache/%00%01abcdefgh"].map(str::parse::<NameBuf>);
    let (name, other, message) = (name?, other?, message?);
    let ask =
        |name: &NameBuf, nonce| InterestBuilder::new(name.as_name()).nonce(Nonce(nonce)).to_vec();
    let hints = [other.as_name()];
    let full = InterestBuilder::new(name.as_name().prefix(1))
        .can_be_prefix(true)
        .hints(&hints)
        .hop_limit(5);
    let data =
        DataBuilder::new(name.as_name()).freshness_ms(900).content(&[1; 200]).unsigned().to_vec();
    let fields =
        LinkHeader { pit_token: b"token", scheme_state: &[1; 16], ..LinkHeader::default() };
    let mut frames = vec![
        (0, ask(&name, 1)),
        (2, under(fields, &full.to_vec())),
        (1, under(fields, &data)),
        (3, ask(&name, 2)),
        (3, ask(&other, 3)),
        (
            1,
            under(
                LinkHeader { nack: Some(NackReason::NoRoute), ..LinkHeader::default() },
                &ask(&other, 3),
            ),
        ),
        (2, ask(&message, 4)),
        (0, full.parameters(b"p").to_vec()),
    ];
    Fragmenter::new(1)
        .split(&fields, &data, 200, |head, piece| frames.push((201, [head, piece].concat())));
    write("packets", frames.iter().map(|(_, frame)| frame))?;
    let stream = Vec::from_iter(
        frames.iter().flat_map(|(lead, frame)| [lead].into_iter().chain(frame).copied()),
    );
    write(
        "link",
        (0..SchemeKind::all().count() as u8)
            .map(|scheme| [&[scheme, scheme][..], &stream].concat()),
    )?;

    let parameters =
        ControlParameters { name: Some(name.clone()), face_id: Some(300), ..Default::default() };
    let (mut command, mut fields) = (Scope::Localhost.name("rib", "register"), Vec::new());
    command.push(Component::generic(&parameters.to_vec()));
    parameters.encode_fields(&mut fields);
    write("management", [fields, ask(&command, 1), data])?;
    write("memif", (1..=8).map(|kind| [kind, 0, 1, 2]))?;
    let envelope = |counter: u64| {
        [&b"POOL\x01"[..], &[1; 8], &[2; 8], &counter.to_be_bytes(), b"m\n"].concat()
    };
    // A record of two erasures, and a message with the only page of a document.
    let record = b"\x05\x01\x07\x02\x09\x03\x08\x01a\x0b\x03\x08\x01b";
    let page = b"\x00\x7f\x00\x00\x01\x01\x0c\x00abcdef\x00\x01\x01x";
    write("membership", [&[3, 200, 100, 3].map(envelope).concat()[..], record, page])?;
    write("bundles", bundles()?)?;
    write("topologies", MAPS)?;
    write("sensors", SENSOR_LOGS)?;
    write("uris", URIS)?;
    write("websocket", [WEBSOCKET])?;
    write("ethernet", ethernet_frames())?;

    let workload = Workload { requests: 4, names: 3, alpha: 0.8, seed: 1, prefixes: Vec::new() };
    for ending in ["txt", "csv", "tsv", "log", "pcap", "pcapng", "csv.gz", "txt.zst"] {
        generate_file(&workload, &place("traces", format!("seed.{ending}"))?)?;
    }
    Ok(())
}
