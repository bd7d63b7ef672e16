//! Reads a trace into batches, and reports the progress.

use poolcache_dataplane::DropReason;
use poolcache_traces::{Captured, Place, Progress, Record, Trace};
use poolcache_wire::{Name, Packet};

use crate::clients::ClientAssignment;
use crate::{Batch, Error, Settings};

/// How far a replay has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Step {
    /// The replay is reading the file.
    Reading(Progress),
    /// The replay loops over batches in memory. The numbers are the batches played and their total.
    Looping(u64, u64),
}

pub(crate) struct BatchReader<'a> {
    pub trace: &'a mut Trace,
    /// Only for a pool.
    clients: Option<ClientAssignment>,
    serial: u64,
    pub first_damaged: Vec<(DropReason, Place)>,
    pub is_stopped: bool,
}

impl<'a> BatchReader<'a> {
    pub fn new(trace: &'a mut Trace, settings: &Settings) -> Self {
        Self {
            trace,
            clients: settings.pool.map(ClientAssignment::new),
            serial: 0,
            first_damaged: Vec::new(),
            is_stopped: false,
        }
    }

    /// Refills `batch`, and says whether there is anything in it.
    pub fn fill(
        &mut self,
        batch: &mut Batch,
        keep_going: &mut impl FnMut(Step) -> bool,
    ) -> Result<bool, Error> {
        batch.clear();
        while !batch.is_full() && !self.is_stopped {
            let damage = match self.trace.next_record() {
                Ok(Some(Record::Packet(captured))) => match &mut self.clients {
                    None => batch.push_captured(&captured),
                    Some(clients) => {
                        if let Some(name) = requested_name(&captured) {
                            batch.push_request(name, self.serial);
                            batch.set_member(clients.member_of(Some(captured.from.id)));
                        }
                        None
                    }
                },
                Ok(Some(Record::Request(request))) => {
                    batch.push_request(request.name, self.serial);
                    if let Some(clients) = &mut self.clients {
                        batch.set_member(clients.member_of(request.client));
                    }
                    None
                }
                end => {
                    // An error after a stop is ignored: the stop makes reading fail, and Ctrl-C
                    // also ends the program that feeds a pipe.
                    let error = end.err();
                    self.is_stopped = !keep_going(Step::Reading(self.trace.progress()));
                    match error.filter(|_| !self.is_stopped) {
                        Some(error) => return Err(error.into()),
                        None => break,
                    }
                }
            };
            if let Some(reason) =
                damage.filter(|&new| self.first_damaged.iter().all(|d| d.0 != new))
            {
                self.first_damaged.push((reason, self.trace.place()));
            }
            self.serial += 1;
            self.is_stopped = self.serial.is_multiple_of(1024)
                && !keep_going(Step::Reading(self.trace.progress()));
        }
        Ok(!batch.is_empty())
    }
}

/// The name that a captured Interest requests from a pool. A capture holds the Data for the misses
/// of one cache, and a pool has other misses. So a pool replays only the Interests, as a request
/// log, without those under `/localhost` and `/localhop`.
fn requested_name<'a>(captured: &Captured<'a>) -> Option<Name<'a>> {
    let Ok((_, Packet::Interest(interest))) = Packet::parse(captured.frame) else { return None };
    let name = interest.base_name();
    let is_scoped = matches!(name.get(0)?.value(), b"localhost" | b"localhop");
    (!is_scoped && name.as_bytes().len() <= poolcache_traces::MAX_NAME).then_some(name)
}
