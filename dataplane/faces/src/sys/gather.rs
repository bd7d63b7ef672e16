//! Scatter-gather buffers for sending. Long packets are not copied: the system call points at the
//! memory that the engine lent.

/// A shorter packet is copied. Near this length a copy and one more part in the system call cost
/// the same.
const MIN_LENT_LEN: usize = 1024;

/// A packet to send, or a piece of one.
#[derive(Clone, Copy)]
pub(crate) struct Payload<'a> {
    bytes: &'a [u8],
    is_lent: bool,
}

impl<'a> Payload<'a> {
    /// Bytes that must be copied, because they are gone after `'a`.
    #[inline]
    pub fn transient(bytes: &'a [u8]) -> Self {
        Self { bytes, is_lent: false }
    }

    /// Bytes that outlast `'a`.
    ///
    /// # Safety
    /// They must stay where and as they are, until each [`Gather`] that they were put in has been
    /// [cleared](Gather::clear) or [made to copy them](Gather::copy_lent).
    #[inline]
    pub unsafe fn lent(bytes: &'a [u8]) -> Self {
        Self { bytes, is_lent: bytes.len() >= MIN_LENT_LEN }
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub fn is_lent(self) -> bool {
        self.is_lent
    }

    /// `piece` as a payload. It is lent only if it is long enough and lies within these lent bytes.
    #[inline]
    pub fn piece(self, piece: &'a [u8]) -> Self {
        let (whole, part) = (self.bytes.as_ptr_range(), piece.as_ptr_range());
        let is_within = whole.start <= part.start && part.end <= whole.end;
        Self { bytes: piece, is_lent: self.is_lent && is_within && piece.len() >= MIN_LENT_LEN }
    }
}

struct LentSlice {
    /// How many of the copied bytes go before it.
    after: usize,
    bytes: *const [u8],
}

/// A sequence of bytes, some copied and some lent.
#[derive(Default)]
pub(crate) struct Gather {
    copied: Vec<u8>,
    lent_slices: Vec<LentSlice>,
    lent: usize,
}

impl Gather {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { copied: Vec::with_capacity(bytes), ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.copied.len() + self.lent
    }

    /// How many of the bytes are lent.
    #[inline]
    pub fn lent(&self) -> usize {
        self.lent
    }

    /// The buffer to append bytes to. It must not be shortened.
    #[inline]
    pub fn tail(&mut self) -> &mut Vec<u8> {
        &mut self.copied
    }

    #[inline(always)]
    pub fn put(&mut self, payload: Payload<'_>) {
        if payload.is_lent {
            self.lent_slices.push(LentSlice { after: self.copied.len(), bytes: payload.bytes });
            self.lent += payload.bytes.len();
        } else {
            self.copied.extend_from_slice(payload.bytes);
        }
    }

    /// The bytes in their order, without the first `skip`. No part is empty.
    #[inline]
    pub fn parts(&self, skip: usize) -> Parts<'_> {
        Parts { copied: &self.copied, done: 0, lent_slices: &self.lent_slices, skip }
    }

    /// Copies in what is lent, and returns all the bytes.
    pub fn copy_lent(&mut self) -> &[u8] {
        let (mut end, len) = (self.copied.len(), self.len());
        self.copied.reserve(self.lent);
        let start = self.copied.as_mut_ptr();
        // From the back, so that each byte moves once.
        while let Some(LentSlice { after, bytes }) = self.lent_slices.pop() {
            assert!(after <= end);
            // SAFETY: both targets are within the `len` bytes that were reserved. Whoever made the
            // payload keeps it until this call.
            unsafe {
                start.add(after).copy_to(start.add(after + self.lent), end - after);
                self.lent -= bytes.len();
                start.add(after + self.lent).copy_from_nonoverlapping(bytes.cast(), bytes.len());
            }
            end = after;
        }
        // SAFETY: the copies have filled all from the first loan on.
        unsafe { self.copied.set_len(len) };
        &self.copied
    }

    #[inline]
    pub fn clear(&mut self) {
        self.copied.clear();
        self.lent_slices.clear();
        self.lent = 0;
    }
}

/// See [`Gather::parts`].
pub(crate) struct Parts<'a> {
    copied: &'a [u8],
    /// How many of the copied bytes have been yielded.
    done: usize,
    lent_slices: &'a [LentSlice],
    skip: usize,
}

impl<'a> Iterator for Parts<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        loop {
            let stop = self.lent_slices.first().map_or(self.copied.len(), |slice| slice.after);
            let part = if self.done < stop {
                &self.copied[std::mem::replace(&mut self.done, stop)..stop]
            } else {
                // SAFETY: whoever made the payload keeps it while the gather, borrowed here, has it.
                unsafe { &*self.lent_slices.split_off_first()?.bytes }
            };
            if self.skip < part.len() {
                return Some(&part[std::mem::take(&mut self.skip)..]);
            }
            self.skip -= part.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_mix_of_copies_and_loans_reads_the_same_before_and_after_copying() {
        let source = Vec::from_iter((0..8000u32).map(|at| (at % 251) as u8));
        for mix in 0..4usize.pow(4) {
            let (mut gather, mut expected, mut lent) = (Gather::default(), Vec::<u8>::new(), 0);
            for step in 0..4 {
                let len = [0, 7, MIN_LENT_LEN, 5000][(mix >> (2 * step)) & 3];
                let bytes = &source[step..step + len];
                // SAFETY: the source outlasts the gather.
                gather.put(unsafe { Payload::lent(bytes) });
                expected.extend(bytes);
                lent += if len < MIN_LENT_LEN { 0 } else { len };
            }
            assert_eq!((gather.len(), gather.lent()), (expected.len(), lent));
            for skip in [0, 3, 7, MIN_LENT_LEN, 5003].map(|skip| skip.min(expected.len())) {
                assert!(gather.parts(skip).all(|part| !part.is_empty()));
                assert!(Vec::from_iter(gather.parts(skip)).concat() == expected[skip..]);
            }
            let in_source = |part: &&[u8]| source.as_ptr_range().contains(&part.as_ptr());
            assert_eq!(gather.parts(0).filter(in_source).map(<[u8]>::len).sum::<usize>(), lent);
            assert!(gather.copy_lent() == expected);
            assert_eq!((gather.lent(), gather.parts(0).filter(in_source).count()), (0, 0));
        }
    }

    #[test]
    fn only_a_piece_of_a_lent_packet_is_lent() {
        let bytes = [0; 4 * MIN_LENT_LEN];
        let (packet, other) = bytes.split_at(2 * MIN_LENT_LEN);
        // SAFETY: it is put nowhere.
        let lent = unsafe { Payload::lent(packet) };
        assert!(lent.piece(&packet[1..]).is_lent());
        assert!(!lent.piece(other).is_lent() && !lent.piece(&bytes).is_lent());
        assert!(!Payload::transient(packet).piece(packet).is_lent());
    }
}
