//! Writes each target's first inputs into `corpus/`.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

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
    Fragmenter::new(1).split(&fields, &data, 200, |piece| frames.push((201, piece.to_vec())));
    write("packets", frames.iter().map(|(_, frame)| frame))?;
    let stream = Vec::from_iter(
        frames.iter().flat_map(|(lead, frame)| [lead].into_iter().chain(frame).copied()),
    );
    write("link", (0..32).map(|scheme| [&[scheme, scheme][..], &stream].concat()))?;

    let parameters =
        ControlParameters { name: Some(name.clone()), face_id: Some(300), ..Default::default() };
    let (mut command, mut fields) = (Scope::Localhost.name("rib", "register"), Vec::new());
    command.push(Component::generic(&parameters.to_vec()));
    parameters.encode_fields(&mut fields);
    write("management", [fields, ask(&command, 1), data])?;
    write("memif", (1..=8).map(|kind| [kind, 0, 1, 2]))?;
    write("topologies", MAPS)?;

    let workload = Workload { requests: 4, names: 3, alpha: 0.8, seed: 1, prefixes: Vec::new() };
    for ending in ["txt", "csv", "tsv", "log", "pcap", "pcapng", "csv.gz", "txt.zst"] {
        generate_file(&workload, &place("traces", format!("seed.{ending}"))?)?;
    }
    Ok(())
}
