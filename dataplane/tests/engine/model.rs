//! A reference forwarder that is written to be read: lists, scans and owned packets, with no
//! thought for speed.

use std::collections::{BTreeMap, BTreeSet};

use poolcache_dataplane::{FaceId, LinkType};
use poolcache_wire::{
    Data, Interest, LinkHeader, NackReason, Name, NameBuf, Nonce, Packet, Rewrite,
};

use crate::conversation::{MULTICAST, ROUTES};
use crate::rig::{Sent, name, under};

/// Times are in milliseconds.
struct InRecord {
    face: FaceId,
    interest: Vec<u8>,
    token: Vec<u8>,
    until: u64,
}

struct OutRecord {
    nonce: Nonce,
    at: u64,
    until: u64,
    quiet_for: u64,
    nack: Option<NackReason>,
}

struct PitEntry {
    in_records: Vec<InRecord>,
    asked: BTreeMap<FaceId, OutRecord>,
    /// The order in which entries were made.
    serial: u64,
    quiet_for: u64,
}

/// The whole name, CanBePrefix and MustBeFresh.
type Selector = (NameBuf, bool, bool);

#[derive(Default)]
pub struct Model {
    pub capacity: usize,
    now: u64,
    serial: u64,
    pit: BTreeMap<Selector, PitEntry>,
    /// Packets with the end of their freshness, least recently used first.
    cache: Vec<(Vec<u8>, u64)>,
    last_answers: BTreeMap<NameBuf, NameBuf>,
    dead: Vec<(NameBuf, Nonce, u64)>,
    sent: Sent,
}

fn parsed(in_record: &InRecord) -> Interest<'_> {
    Interest::parse(&in_record.interest).unwrap()
}

fn is_under(this: Name<'_>, prefix: &str) -> bool {
    this.starts_with(name(prefix).as_name())
}

fn is_single(face: FaceId) -> bool {
    face.link_type() == LinkType::PointToPoint
}

impl Model {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn receive(&mut self, now: u64, face: FaceId, frame: &[u8]) -> Sent {
        self.now = now;
        let ends = |entry: &PitEntry| {
            entry.in_records.iter().map(|in_record| in_record.until).max().unwrap()
        };
        let expired =
            self.pit.iter().map(|(key, entry)| (key.clone(), ends(entry))).filter(|e| e.1 <= now);
        for (key, end) in Vec::from_iter(expired) {
            self.remove(&key, Some(end));
        }
        self.dead.retain(|dead| now < dead.2);
        let (header, packet) = Packet::parse(frame).unwrap();
        match packet {
            Packet::Nack(interest, reason) => self.nack(face, &interest, reason),
            _ if is_under(packet.base_name(), "/localhost") && !face.is_local() => {}
            Packet::Interest(interest) => self.interest(face, &interest, header.pit_token),
            Packet::Data(data) => self.data(face, &data, header.no_cache),
        }
        std::mem::take(&mut self.sent)
    }

    fn remove(&mut self, key: &Selector, died: Option<u64>) -> PitEntry {
        let entry = self.pit.remove(key).unwrap();
        let base = parsed(&entry.in_records[0]).base_name();
        if let Some(died) = died {
            self.dead.extend(
                entry.asked.values().map(|asked| (base.to_buf(), asked.nonce, died + 6000)),
            );
        }
        entry
    }

    fn send(&mut self, face: FaceId, pit_token: &[u8], nack: Option<NackReason>, packet: &[u8]) {
        if nack.is_none() || is_single(face) {
            self.sent.push((
                face,
                under(LinkHeader { pit_token, nack, ..LinkHeader::default() }, packet),
            ));
        }
    }

    fn refuse(&mut self, in_records: &[InRecord], reason: NackReason) {
        for in_record in in_records {
            if self.now < in_record.until {
                self.send(in_record.face, &in_record.token, Some(reason), &in_record.interest);
            }
        }
    }

    fn interest(&mut self, face: FaceId, interest: &Interest<'_>, token: &[u8]) {
        if interest.hop_limit() == Some(0) {
            return;
        }
        let (nonce, can_be_prefix) =
            (interest.nonce(), interest.can_be_prefix() && interest.implicit_digest().is_none());
        let key = (interest.name().to_buf(), can_be_prefix, interest.must_be_fresh());
        let has_looped = self.pit.get(&key).is_some_and(|entry| {
            let same = Vec::from_iter(
                entry.in_records.iter().filter(|w| parsed(w).nonce() == nonce).map(|w| w.face),
            );
            let was_sent = entry.asked.values().any(|asked| Some(asked.nonce) == nonce);
            (was_sent || !same.is_empty()) && !(same.contains(&face) && is_single(face))
        });
        if has_looped
            || self.dead.iter().any(|d| d.0.as_name() == interest.base_name() && Some(d.1) == nonce)
        {
            return self.send(face, token, Some(NackReason::Duplicate), interest.as_bytes());
        }
        if !self.pit.contains_key(&key)
            && let Some(at) = self.cached(interest)
        {
            let copy = self.cache.remove(at);
            self.send(face, token, None, &copy.0);
            return self.cache.push(copy);
        }
        self.serial += 1;
        let new = PitEntry {
            in_records: Vec::new(),
            asked: BTreeMap::new(),
            serial: self.serial,
            quiet_for: 10,
        };
        let in_records = &mut self.pit.entry(key.clone()).or_insert(new).in_records;
        let until = self.now + u64::from(interest.lifetime_ms());
        in_records.retain(|in_record| in_record.face != face);
        in_records.push(InRecord {
            face,
            interest: interest.as_bytes().to_vec(),
            token: token.to_vec(),
            until,
        });
        self.forward(&key, face, interest);
    }

    fn cached(&self, interest: &Interest<'_>) -> Option<usize> {
        let own = interest.base_name().to_buf();
        [Some(&own), self.last_answers.get(&own)].into_iter().flatten().find_map(|wanted| {
            self.cache.iter().position(|(packet, fresh_until)| {
                let data = Data::parse(packet).unwrap();
                let is_fresh_enough = !interest.must_be_fresh() || self.now < *fresh_until;
                data.name() == wanted.as_name() && interest.matches(&data) && is_fresh_enough
            })
        })
    }

    fn forward(&mut self, key: &Selector, from: FaceId, interest: &Interest<'_>) {
        let (this, now) = (interest.name(), self.now);
        let routed =
            ROUTES.iter().filter(|route| is_under(this, route.0)).max_by_key(|route| route.0.len());
        let faces = Vec::from_iter(routed.unwrap().1.iter().copied().filter(|&to| {
            let leaves_scope =
                is_under(this, "/localhost") || is_under(this, "/localhop") && !from.is_local();
            (to != from || to.link_type() == LinkType::AdHoc) && (to.is_local() || !leaves_scope)
        }));
        let entry = self.pit.get_mut(key).unwrap();
        let alive = |face| entry.asked.get(face).filter(|asked| now < asked.until);
        let mut chosen = Vec::new();
        if is_under(this, MULTICAST) {
            for face in &faces {
                match alive(face) {
                    None => chosen.push((*face, 10)),
                    Some(asked) if now < asked.at + asked.quiet_for => {}
                    Some(asked) => chosen.push((*face, (asked.quiet_for * 2).min(250))),
                }
            }
        } else if entry.asked.values().any(|asked| asked.nack.is_none() && now < asked.until) {
            if entry.asked.values().all(|asked| now >= asked.at + entry.quiet_for) {
                let oldest = || faces.iter().min_by_key(|face| entry.asked[face].at);
                chosen.extend(
                    faces
                        .iter()
                        .find(|face| alive(face).is_none())
                        .or_else(oldest)
                        .map(|&f| (f, 10)),
                );
                entry.quiet_for = (entry.quiet_for * 2).min(250);
            }
        } else if let Some(&face) = faces.first() {
            chosen.push((face, 10));
        } else {
            let entry = self.remove(key, Some(now));
            return self.refuse(&entry.in_records, NackReason::NoRoute);
        }
        let mut packet = Vec::new();
        Rewrite { spend_hop: true, ..Rewrite::default() }.apply(interest, &mut packet);
        for (face, quiet_for) in chosen {
            if face.is_local() || interest.hop_limit() != Some(1) {
                let (nonce, until) =
                    (interest.nonce().unwrap(), now + u64::from(interest.lifetime_ms()));
                let asked = OutRecord { nonce, at: now, until, quiet_for, nack: None };
                self.pit.get_mut(key).unwrap().asked.insert(face, asked);
                self.send(face, &[], None, &packet);
            }
        }
    }

    fn data(&mut self, from: FaceId, data: &Data<'_>, no_cache: bool) {
        let answers = |entry: &PitEntry| {
            entry.asked.contains_key(&from) && parsed(&entry.in_records[0]).matches(data)
        };
        let keys = Vec::from_iter(
            self.pit.iter().filter(|(_, entry)| answers(entry)).map(|(key, _)| key.clone()),
        );
        let mut served = BTreeSet::new();
        for key in &keys {
            let entry = self.remove(key, (key.2 && data.freshness_ms() < 6000).then_some(self.now));
            if key.1 && key.0.as_name() != data.name() {
                self.last_answers.insert(key.0.clone(), data.name().to_buf());
            }
            for InRecord { face, token, until, .. } in entry.in_records {
                let may_have_it = face != from || face.link_type() == LinkType::AdHoc;
                if self.now < until && may_have_it && (!token.is_empty() || served.insert(face)) {
                    self.send(face, &token, None, data.as_bytes());
                }
            }
        }
        if !keys.is_empty() && !no_cache {
            self.cache.retain(|copy| Data::parse(&copy.0).unwrap().name() != data.name());
            self.cache.push((data.as_bytes().to_vec(), self.now + data.freshness_ms()));
            self.cache.drain(..self.cache.len().saturating_sub(self.capacity));
        }
    }

    fn nack(&mut self, from: FaceId, interest: &Interest<'_>, reason: NackReason) {
        let is_its = |entry: &PitEntry| {
            let asked =
                entry.asked.get(&from).filter(|asked| asked.nack.is_none() && is_single(from));
            asked.map(|asked| asked.nonce) == interest.nonce()
                && parsed(&entry.in_records[0]).base_name() == interest.base_name()
        };
        let found = self
            .pit
            .iter_mut()
            .filter(|(_, entry)| is_its(entry))
            .max_by_key(|(_, entry)| entry.serial);
        let Some((key, entry)) = found else { return };
        let (key, now, is_best_route) =
            (key.clone(), self.now, !is_under(interest.name(), MULTICAST));
        entry.asked.get_mut(&from).unwrap().nack = Some(reason);
        let mildest = entry.asked.values().filter_map(|asked| asked.nack).min().unwrap();
        let silent = Vec::from_iter(entry.asked.iter().filter(|(_, asked)| asked.nack.is_none()));
        let is_awaited = silent.iter().any(|(_, asked)| now < asked.until);
        let mutual = match silent[..] {
            [(&face, _)] if is_best_route => {
                entry.in_records.iter().position(|in_record| in_record.face == face)
            }
            _ => None,
        };
        let refused = match mutual {
            Some(at) if is_awaited && entry.in_records.len() > 1 => {
                vec![entry.in_records.remove(at)]
            }
            None if is_awaited => Vec::new(),
            _ => self.remove(&key, Some(now)).in_records,
        };
        if is_best_route {
            self.refuse(&refused, mildest);
        }
    }
}
