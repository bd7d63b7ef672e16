//! What the control thread does with the pool's news: it seats the members in the engines, and
//! answers and gathers questions.

use std::collections::HashSet;
use std::time::Duration;

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceUri;
use poolcache_wire::Name;
use poolcache_wire::management::FacePersistency;

use super::gossip::{Order, Seen};
use super::message::{Answer, Question};
use super::owners::Seat;
use super::sync::{Process, Topic};
use super::{MemberName, News, Waiting, path_mtu};
use crate::node::Node;
use crate::status::MemberState;

/// A lookup waits for half a probe interval, but not for longer than this.
const LONGEST_LOOKUP: Duration = Duration::from_millis(250);

impl Node {
    pub fn pool_news(&mut self, news: News) {
        let Some(pool) = &mut self.pool else { return };
        match news {
            News::View(view) => {
                pool.see(view);
                self.update_owners();
            }
            News::Table(filled) => self.workers.set_pool(pool.owners.adopt(&filled)),
            News::Asked(from, id, question) => self.answer_member(from, id, question),
            News::Document(document) if document.topic == Topic::Routes => {
                self.take_routes(document.from, &document.bytes);
            }
            News::Document(record) => {
                self.merge_erasures(&record.bytes);
                self.pool.iter().for_each(|pool| pool.order(Order::Merged));
            }
            News::Gathered(id, answers) => match pool.waiting.remove(&id) {
                Some(Waiting::Page(page)) => {
                    let mut status = self.status().pool;
                    for member in status.iter_mut().flat_map(|pool| &mut pool.members) {
                        let name = MemberName::try_from(member.name.clone()).ok();
                        if let Some(Some(Answer::Counters(counters))) =
                            name.and_then(|name| answers.get(&name))
                        {
                            member.counters = Some(*counters);
                        }
                    }
                    // Whoever asked may have given up.
                    let _ = page.send(status);
                }
                Some(Waiting::Erase { command, prefix, number, erased_here }) => {
                    // The members include this one, and those that are down.
                    let all_were_asked = answers.len() + 1 >= pool.members.len();
                    let (mut erased, mut silent) = (erased_here, Vec::new());
                    for (name, answer) in answers {
                        match answer {
                            Some(Answer::Erased(count)) => erased = erased.saturating_add(count),
                            _ => silent.push(name.to_string()),
                        }
                    }
                    if silent.is_empty() && all_were_asked {
                        pool.erasures.confirm(number);
                    }
                    self.erased_in_pool(command.as_name(), prefix, erased, &silent);
                }
                None => {}
            },
        }
    }

    fn answer_member(&mut self, from: Process, id: u64, question: Question) {
        let answer = match question {
            Question::Counters => Answer::Counters(self.workers.status().member_counters()),
            Question::NumberedErase(number, prefix) => Answer::Erased(
                Name::parse(&prefix).map_or(0, |prefix| self.follow_erasure(number, prefix)),
            ),
            Question::Erase(prefix) => Answer::Erased(
                Name::parse(&prefix)
                    .map_or(0, |prefix| self.follow_unnumbered_erasure(from, id, prefix)),
            ),
        };
        if let Some(pool) = &self.pool {
            pool.order(Order::Answer(from, id, answer));
        }
    }

    /// Gives the engines the secrets, and tells them which local faces lead to forwarders: those
    /// that the operator made, where an application would have connected by itself.
    pub fn update_pool_settings(&self) {
        let Some(config) = &self.config.pool else { return };
        let made = self
            .faces
            .list()
            .into_iter()
            .filter(|face| face.persistency != FacePersistency::OnDemand);
        let upstreams =
            made.map(|face| face.id).filter(|&face| face.is_local() && face != FaceId::MANAGEMENT);
        let (upstreams, secrets) = (upstreams.collect::<Vec<_>>(), config.secrets.clone());
        let timeout = (config.probe_interval / 2).min(LONGEST_LOOKUP);
        self.workers.change_node(move |node| {
            let settings = &mut node.pool_settings;
            (settings.secrets, settings.lookup_timeout, settings.local_upstreams) =
                (secrets, timeout, upstreams);
        });
    }

    /// The largest frame that reaches a member whole. The path is asked about once for each process.
    fn mtu_to(&self, seen: &Seen, face: FaceId) -> Option<usize> {
        let earlier = self.pool.as_ref()?.owners.seat(seen.member.name.as_str());
        let earlier =
            earlier.filter(|seat| seat.process == seen.process()).and_then(|seat| seat.mtu);
        let of_path = earlier.or_else(|| path_mtu::largest_payload(seen.member.address).ok())?;
        let of_face = self.faces.face(face.number().into()).and_then(|face| face.mtu);
        Some(of_path.min(of_face.unwrap_or(usize::MAX)))
    }

    /// Gives the engines the members, with a face to each.
    pub fn update_owners(&mut self) {
        let (Some(pool), Some(config)) = (&self.pool, &self.config.pool) else { return };
        let seat = |seen @ Seen { member, state, takes_lookups }: &Seen| {
            let other = member.name != config.me.name;
            let face = other.then(|| self.keep_face(&FaceUri::Udp(member.address))).transpose();
            let face = face
                .inspect_err(
                    |error| tracing::warn!(name = %member.name, %error, "no face to a member"),
                )
                .ok()?;
            let is_alive = *state == MemberState::Alive;
            Some(Seat {
                name: member.name.clone(),
                weight: member.weight,
                face,
                serves: is_alive && member.weight > 0,
                is_alive,
                process: seen.process(),
                takes_lookups: *takes_lookups,
                mtu: face.and_then(|face| self.mtu_to(seen, face)),
            })
        };
        let living = pool.members.values().filter(|seen| seen.state != MemberState::Down);
        let seats: Vec<_> = living.filter_map(seat).collect();
        let Some(pool) = self.pool.as_mut().filter(|pool| pool.owners.seats != seats) else {
            return;
        };
        let before = pool.owners.seats.clone();
        pool.changes += u64::from(
            !before.iter().filter(|s| s.serves).eq(seats.iter().filter(|s| s.serves))
                && !before.is_empty(),
        );
        let serving: HashSet<_> =
            seats.iter().filter(|seat| seat.serves).map(|seat| seat.face).collect();
        let alive: HashSet<_> =
            seats.iter().filter(|seat| seat.is_alive).map(|seat| seat.face).collect();
        let seated: HashSet<_> = seats.iter().map(|seat| seat.face).collect();
        pool.order(Order::Watch(seated.iter().copied().flatten().collect()));
        self.workers.set_pool(pool.owners.reseat(seats));
        self.install_shared_routes();
        for (face, seat) in before.iter().filter_map(|seat| Some((seat.face?, seat))) {
            if seat.serves && !serving.contains(&seat.face)
                || seat.is_alive && !alive.contains(&seat.face)
            {
                self.workers.give_up_on(face);
            }
            if !seated.contains(&seat.face) {
                self.release_face(face);
            }
        }
    }
}
