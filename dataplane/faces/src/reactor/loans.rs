//! Ends the loans of packets that wait in queues and trains: by writing them, or else by a copy.

use poolcache_dataplane::Recall;

use super::Outlet;

/// With this much lent, a system call ahead of the flush costs less than the copy.
const WORTH_A_CALL: usize = 32 << 10;

/// What an outlet has on loan.
#[derive(Default)]
pub(super) struct Loans {
    pub any: bool,
    pub from_cache: bool,
    /// Whether another burst comes before the flush, and may add to what waits.
    pub more_follows: bool,
}

impl Outlet {
    #[inline]
    pub(super) fn end_loans(&mut self, recall: Recall) {
        match recall {
            Recall::Cached if self.loans.from_cache => self.write_or_keep(WORTH_A_CALL),
            Recall::All if self.loans.any => {
                self.write_or_keep(if self.loans.more_follows { WORTH_A_CALL } else { 1 });
            }
            _ => {}
        }
    }

    /// Writes where at least `worth` bytes are lent, and copies what is left.
    #[inline(never)]
    fn write_or_keep(&mut self, worth: usize) {
        (self.loans.any, self.loans.from_cache) = (false, false);
        if self.trains.lent() >= worth {
            self.flush_trains();
        }
        self.trains.keep();
        self.end_stream_loans(worth);
    }
}
