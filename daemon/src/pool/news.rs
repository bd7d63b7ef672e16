//! What the control thread does with the pool's news: it seats the members in the engines, and
//! answers and gathers questions.

use std::collections::HashSet;
use std::net::SocketAddr;

use poolcache_faces::FaceUri;
use poolcache_wire::Name;

use super::agent::Order;
use super::identity::{Boot, Identity};
use super::message::{Answer, Question};
use super::owners::Seat;
use super::{MemberName, News, Waiting};
use crate::node::Node;
use crate::status::MemberState;

/// A question is repeated until it is answered; a repeat must not erase what was cached since.
const REMEMBERED_ERASURES: usize = 256;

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
                Some(Waiting::Erase { command, prefix, erased_here }) => {
                    let (mut erased, mut silent) = (erased_here, Vec::new());
                    for (name, answer) in answers {
                        match answer {
                            Some(Answer::Erased(count)) => erased = erased.saturating_add(count),
                            _ => silent.push(name.to_string()),
                        }
                    }
                    self.erased_in_pool(command.as_name(), prefix, erased, &silent);
                }
                None => {}
            },
        }
    }

    fn answer_member(&mut self, from: (SocketAddr, Boot), id: u64, question: Question) {
        let Some(mut pool) = self.pool.take() else { return };
        let earlier = pool.erasures.iter().find(|&&(boot, asked, _)| (boot, asked) == (from.1, id));
        let answer = match (question, earlier) {
            (Question::Counters, _) => Answer::Counters(self.workers.status().member_counters()),
            (Question::Erase(_), Some(&(.., erased))) => Answer::Erased(erased),
            (Question::Erase(prefix), None) => {
                let erased =
                    Name::parse(&prefix).map_or(0, |prefix| self.workers.erase(prefix, u64::MAX));
                pool.erasures.truncate(REMEMBERED_ERASURES - 1);
                pool.erasures.push_front((from.1, id, erased));
                Answer::Erased(erased)
            }
        };
        pool.order(Order::Answer(from, id, answer));
        self.pool = Some(pool);
    }

    /// Gives the engines the members, with a face to each.
    pub fn update_owners(&mut self) {
        let (Some(pool), Some(config)) = (&self.pool, &self.config.pool) else { return };
        let seat = |(member, state): &(Identity, MemberState)| {
            let other = member.name != config.me.name;
            let face = other.then(|| self.keep_face(&FaceUri::Udp(member.address))).transpose();
            let face = face
                .inspect_err(
                    |error| tracing::warn!(name = %member.name, %error, "no face to a member"),
                )
                .ok()?;
            let serves = *state == MemberState::Alive && member.weight > 0;
            Some(Seat { name: member.name.clone(), weight: member.weight, face, serves })
        };
        let living = pool.members.values().filter(|(_, state)| *state != MemberState::Down);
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
        let seated: HashSet<_> = seats.iter().map(|seat| seat.face).collect();
        pool.order(Order::Watch(seated.iter().copied().flatten().collect()));
        self.workers.set_pool(pool.owners.reseat(seats));
        for (face, seat) in before.iter().filter_map(|seat| Some((seat.face?, seat))) {
            if seat.serves && !serving.contains(&seat.face) {
                self.workers.give_up_on(face);
            }
            if !seated.contains(&seat.face) {
                self.release_face(face);
            }
        }
    }
}
