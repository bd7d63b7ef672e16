//! A producer answers every Interest under its prefixes at once.

use poolcache_topology::NodeId;
use poolcache_wire::{DataBuilder, LinkHeader, NackReason, NameBuf, Packet};

use super::NodeContext;
use crate::content::{pattern, room_for_content};
use crate::observer::{AnswerSource, PacketTag};
use crate::world::Port;

pub(crate) struct Producer<'a> {
    node: NodeId,
    prefixes: &'a [NameBuf],
    payload: usize,
    content: Vec<u8>,
}

impl<'a> Producer<'a> {
    pub fn new(node: NodeId, prefixes: &'a [NameBuf], payload: usize) -> Self {
        Self { node, prefixes, payload, content: vec![0; payload.next_multiple_of(8)] }
    }

    pub fn receive(
        &mut self,
        port: Port,
        frame: &[u8],
        tag: PacketTag,
        context: &mut NodeContext<'_>,
    ) {
        if let NodeContext { sensors: Some(sensors), network, observer } = context {
            return sensors.receive((self.node, port), frame, tag, network, observer);
        }
        let Ok((header, Packet::Interest(interest))) = Packet::parse(frame) else { return };
        let name = interest.name();
        let load = &mut context.observer.loads[self.node.index()];
        load.interests += 1;
        let tag = PacketTag::new(tag.request, self.node, AnswerSource::Producer);
        if !self.prefixes.iter().any(|prefix| name.starts_with(prefix.as_name())) {
            let nack = Some(NackReason::NoRoute);
            let header = LinkHeader { nack, pit_token: header.pit_token, ..LinkHeader::default() };
            return context
                .network
                .send(self.node, port, tag, |out| header.encode(interest.as_bytes(), out));
        }
        load.answered += 1;
        self.content.as_chunks_mut().0.fill(pattern(name));
        let room = room_for_content(name);
        let data =
            DataBuilder::new(name).content(&self.content[..self.payload.min(room)]).unsigned();
        context.network.send(self.node, port, tag, |out| data.encode(out));
    }
}
