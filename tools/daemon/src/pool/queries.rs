//! Sends a query to every member, repeats it to those that have not replied, and collects the
//! replies.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use super::channel::Replies;
use super::identity::Identity;
use super::member_state::MemberState;
use super::membership::Membership;
use super::message::{Body, Query, QueryId, Reply};

/// A query is sent this many times, [`RETRY`] apart, so it ends within the second that clients
/// wait.
const TRIES: u32 = 7;
pub const RETRY: Duration = Duration::from_millis(100);

struct OpenQuery {
    query: Query,
    replies: HashMap<SocketAddr, (Identity, Option<Reply>)>,
    tries: u32,
    next_try: Duration,
}

/// This member's queries that still wait for replies.
#[derive(Default)]
pub struct Queries(BTreeMap<QueryId, OpenQuery>);

impl Queries {
    /// Opens a query to every member that is not down.
    pub fn start(&mut self, id: QueryId, query: Query, membership: &Membership) {
        let members = membership.others().filter(|(_, state)| *state != MemberState::Down);
        let replies = members.map(|(member, _)| (member.address, (member.clone(), None))).collect();
        self.0.insert(id, OpenQuery { query, replies, tries: 0, next_try: Duration::ZERO });
    }

    pub fn is_open(&self, id: QueryId) -> bool {
        self.0.contains_key(&id)
    }

    pub fn handle_reply(&mut self, from: SocketAddr, id: QueryId, reply: Reply) {
        if let Some((_, slot)) = self.0.get_mut(&id).and_then(|open| open.replies.get_mut(&from)) {
            slot.get_or_insert(reply);
        }
    }

    /// Closes the queries that have every reply or have timed out.
    pub fn take_finished(&mut self, now: Duration) -> impl Iterator<Item = (QueryId, Replies)> {
        let is_finished = move |_: &QueryId, open: &mut OpenQuery| {
            open.replies.values().all(|(_, reply)| reply.is_some())
                || (open.tries == TRIES && open.next_try <= now)
        };
        self.0.extract_if(.., is_finished).map(|(id, open)| {
            (id, open.replies.into_values().map(|(member, reply)| (member.name, reply)).collect())
        })
    }

    /// Sends each query that is due to the members that have not replied.
    pub fn send_due(&mut self, membership: &mut Membership, now: Duration) {
        for (&id, open) in self.0.iter_mut().filter(|(_, open)| open.next_try <= now) {
            (open.tries, open.next_try) = (open.tries + 1, now + RETRY);
            for (member, _) in open.replies.values().filter(|(_, reply)| reply.is_none()) {
                let query = match membership.trailer_of(member) {
                    Some(Some(_)) => open.query.clone(),
                    _ => open.query.clone().for_first_release(),
                };
                membership.send(member.peer(), Body::Query { id, query });
            }
        }
    }

    /// When a query is next due or times out.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.0.values().map(|open| open.next_try).min()
    }
}
