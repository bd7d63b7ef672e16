//! Packet bytes, in one dense array for each size class.
//!
//! A slot starts with the number of its owner, so that a class can be packed when its packets
//! give way to ones of another size. That is what makes a limit in bytes hold as resident memory.

use bytemuck::{Pod, Zeroable};

use super::{HugeVec, pack, prefetch};

const LINE: usize = 64;
const OWNER: usize = size_of::<u32>();
/// A class is packed when its holes take this many cache lines.
const SLACK_LINES: usize = (256 << 10) / LINE;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u8; LINE]);

#[inline(always)]
const fn lines(len: usize) -> usize {
    (len + OWNER).div_ceil(LINE)
}

/// The memory that `len` bytes take in an arena.
#[inline]
pub(crate) const fn slot_size(len: usize) -> usize {
    lines(len) * LINE
}

/// Where some bytes are. Their length chooses the class.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub place: u32,
    pub len: u16,
}

/// The cache lines of a packet, only to prefetch them.
#[derive(Clone, Copy)]
pub struct Lines {
    first: *const Line,
    count: usize,
}

impl Lines {
    #[inline(always)]
    pub(crate) fn prefetch_first(self) {
        prefetch(self.first);
    }

    /// Starts loading the first lines; the processor streams the rest of a long packet by itself.
    #[inline(always)]
    pub fn prefetch(self) {
        let Self { first, count } = self;
        prefetch(first);
        prefetch(first.wrapping_add(count / 2));
        prefetch(first.wrapping_add(count - 1));
        if count > 3 {
            (1..count.min(8)).for_each(|line| prefetch(first.wrapping_add(line)));
        }
    }
}

#[derive(Default)]
#[repr(align(64))]
struct Class {
    lines: HugeVec<Line>,
    holes: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct Arena {
    /// By the number of lines in a slot.
    classes: Vec<Class>,
    /// Whether some class has enough holes to be packed.
    loose: bool,
}

impl Arena {
    /// Takes a slot of `len` bytes, for the caller to fill.
    #[inline(always)]
    pub fn take(&mut self, owner: u32, len: u16) -> (Slot, &mut [u8]) {
        let size = lines(len.into());
        if self.classes.len() <= size {
            self.classes.resize_with(size + 1, Class::default);
        }
        let class = &mut self.classes[size];
        let place = class.holes.pop().unwrap_or_else(|| {
            class.lines.grow(size);
            (class.lines.len() / size - 1) as u32
        });
        let slot = Slot { place, len };
        let (head, bytes) = self.whole_mut(slot).split_at_mut(OWNER);
        head.copy_from_slice(&owner.to_ne_bytes());
        (slot, bytes)
    }

    #[inline(always)]
    fn whole_mut(&mut self, slot: Slot) -> &mut [u8] {
        let size = lines(slot.len.into());
        let start = slot.place as usize * size * LINE;
        let bytes = bytemuck::must_cast_slice_mut(&mut self.classes[size].lines);
        &mut bytes[start..start + OWNER + usize::from(slot.len)]
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> &[u8] {
        self.part(slot, 0, slot.len.into())
    }

    /// `len` bytes of a slot, from `at` on.
    #[inline(always)]
    pub fn part(&self, slot: Slot, at: usize, len: usize) -> &[u8] {
        let size = lines(slot.len.into());
        let start = slot.place as usize * size * LINE + OWNER + at;
        &bytemuck::must_cast_slice(&self.classes[size].lines)[start..start + len]
    }

    #[inline]
    pub fn get_mut(&mut self, slot: Slot) -> &mut [u8] {
        &mut self.whole_mut(slot)[OWNER..]
    }

    pub fn set_owner(&mut self, slot: Slot, owner: u32) {
        self.whole_mut(slot)[..OWNER].copy_from_slice(&owner.to_ne_bytes());
    }

    /// Where a slot is now. It need not be in use.
    #[inline(always)]
    pub fn lines(&self, slot: Slot) -> Lines {
        let count = lines(slot.len.into());
        let start = self.classes.get(count).map_or(std::ptr::null(), |class| class.lines.as_ptr());
        Lines { first: start.wrapping_add(slot.place as usize * count), count }
    }

    #[inline(always)]
    pub fn free(&mut self, slot: Slot) {
        let size = lines(slot.len.into());
        let holes = &mut self.classes[size].holes;
        holes.push(slot.place);
        self.loose |= holes.len() * size > SLACK_LINES;
    }

    #[inline]
    pub fn is_loose(&self) -> bool {
        self.loose
    }

    /// Packs the classes that have many holes, telling `moved` each owner whose slot has a new place.
    pub fn pack(&mut self, mut moved: impl FnMut(u32, u32)) {
        self.loose = false;
        for (size, Class { lines, holes }) in self.classes.iter_mut().enumerate() {
            if holes.len() * size > SLACK_LINES {
                let slots = pack(lines.len() / size, holes, |from, to| {
                    let start = from as usize * size;
                    lines.copy_within(start..start + size, to as usize * size);
                    moved(bytemuck::pod_read_unaligned(&lines[start].0[..OWNER]), to);
                });
                lines.truncate(slots * size);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.classes.iter().map(|class| class.lines.bytes() + class.holes.capacity() * 4).sum()
    }
}
