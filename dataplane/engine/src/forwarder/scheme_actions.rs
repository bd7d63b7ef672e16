//! Carrying out what a scheme has asked of its context, after the packet or timer that caused it.

use poolcache_tables::{Cached, FaceId};
use poolcache_wire::{Data, LinkHeader, Packet};

use super::scope::Scope;
use super::{Forwarder, State};
use crate::scheme::Action;
use crate::{DropReason, Event, Frame, Output};

/// The most actions that one packet or timer may cause, directly or not.
const MAX_ACTIONS: usize = 1 << 16;

impl<O: Output> Forwarder<'_, O> {
    #[inline(always)]
    pub(crate) fn run_scheme_actions(&mut self) {
        if let Some(host) = &self.state.scheme
            && !(host.actions.is_empty() && self.state.egress.replies.is_empty())
            && !host.is_acting
        {
            self.drain_actions();
        }
    }

    /// An action that injects a packet can cause more actions. They join this loop, so nothing
    /// recurses.
    #[inline(never)]
    fn drain_actions(&mut self) {
        for done in 0.. {
            let Some(host) = &mut self.state.scheme else { return };
            host.actions.extend(self.state.egress.replies.drain(..).map(Action::Reply));
            let action = host.actions.pop_front();
            host.is_acting = action.is_some();
            match action {
                None => return,
                Some(_) if done >= MAX_ACTIONS => self.state.egress.drop(DropReason::SchemeOverrun),
                Some(action) => self.run_action(action),
            }
        }
    }

    fn run_action(&mut self, action: Action) {
        match action {
            Action::Erase(name) => self.erase_from_content_store(name.as_name()),
            Action::Touch(name) => {
                let State { tables, hasher, now, .. } = &mut *self.state;
                let node = tables.find(hasher.key(name.as_name()));
                if let Some(node) = node.filter(|&node| tables.is_cached(node)) {
                    tables.touch(node, *now);
                }
            }
            Action::Release(name) => self.nack_from_scheme(name.as_name()),
            Action::OwnMail(payload) => {
                self.call_scheme(|scheme, context| {
                    scheme.on_mail(context, &context.node().name, &payload)
                });
            }
            Action::Store(packet, stamp) => match Data::parse(&packet) {
                Ok(data) if Scope::of(data.name()) != Scope::Global => {
                    self.state.egress.drop(DropReason::Scope);
                }
                Ok(data) => {
                    let key = self.state.hasher.key(data.name());
                    self.insert_into_content_store(key, self.state.tables.find(key), &data, stamp);
                }
                Err(error) => self.state.egress.drop(error.into()),
            },
            Action::Send(face, state, packet) => {
                self.count_control(&packet);
                self.out.observe(Event::Control(face));
                let header = LinkHeader { scheme_state: &state, ..LinkHeader::default() };
                self.state.egress.send(self.out, face, &header, &packet, FaceId::SCHEME);
            }
            Action::Inject(packet, via) => {
                if packet.first() != Some(&(poolcache_wire::types::DATA as u8)) {
                    self.count_control(&packet);
                }
                let (at, face) = (self.state.now, FaceId::SCHEME);
                self.receive_internal(Frame { bytes: &packet, at, face, via });
            }
            Action::Reply(frame) => {
                if let Ok((header, packet)) = Packet::parse(&frame) {
                    self.call_scheme(|scheme, context| {
                        scheme.on_reply(context, &packet, header.scheme_state)
                    });
                }
            }
            Action::Evicted(packet, stamp) => {
                self.call_scheme(|scheme, context| {
                    scheme.on_evict(context, Cached { packet: &packet, stamp })
                });
            }
            Action::Refuse(reason) => self.state.egress.drop(reason),
        }
    }
}
