//! A sliding window that detects replayed sequence numbers, as in IPsec.

/// The highest number that a sender has used, and which of the 128 up to it have arrived.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplayWindow {
    newest: u64,
    seen: u128,
}

impl ReplayWindow {
    /// Records a sequence number. Returns false if it came before, or is older than the window.
    pub fn admit(&mut self, number: u64) -> bool {
        let distance = u32::try_from(number.abs_diff(self.newest)).unwrap_or(u32::MAX);
        if number > self.newest {
            (self.newest, self.seen) = (number, self.seen.unbounded_shl(distance) | 1);
            return true;
        }
        let bit = 1u128.unbounded_shl(distance);
        let is_new = bit & !self.seen != 0;
        self.seen |= bit;
        is_new
    }
}
