//! Packet bytes, in one dense array for each size class.
//!
//! A slot starts with the number of its owner, so that a size class can be compacted when packets
//! of another size replace its own. That makes a limit in bytes hold for resident memory.

use bytemuck::{Pod, Zeroable};

use super::{HugeVec, compact, prefetch};

const LINE_BYTES: usize = 64;
const HEADER_BYTES: usize = size_of::<u32>();
/// A size class is compacted when its free slots take this many cache lines.
const MAX_FREE_LINES: usize = (256 << 10) / LINE_BYTES;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([u8; LINE_BYTES]);

#[inline(always)]
const fn lines(len: usize) -> usize {
    (len + HEADER_BYTES).div_ceil(LINE_BYTES)
}

/// The memory that `len` bytes take in an arena.
#[inline]
pub(crate) const fn slot_size(len: usize) -> usize {
    lines(len) * LINE_BYTES
}

/// The location of a buffer. Its length determines the size class.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub index: u32,
    pub len: u16,
}

/// The cache lines of a packet, only to prefetch them.
#[derive(Clone, Copy)]
pub struct Lines {
    first: *const CacheLine,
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
struct SizeClass {
    lines: HugeVec<CacheLine>,
    free_list: Vec<u32>,
}

#[derive(Default)]
pub(crate) struct Arena {
    /// Indexed by the number of cache lines in a slot.
    classes: Vec<SizeClass>,
    /// Whether some size class has enough free slots to be compacted.
    is_fragmented: bool,
}

impl Arena {
    /// Allocates a slot of `len` bytes, for the caller to fill.
    #[inline(always)]
    pub fn allocate(&mut self, owner: u32, len: u16) -> (Slot, &mut [u8]) {
        let size = lines(len.into());
        if self.classes.len() <= size {
            self.classes.resize_with(size + 1, SizeClass::default);
        }
        let class = &mut self.classes[size];
        let index = class.free_list.pop().unwrap_or_else(|| {
            class.lines.grow(size);
            (class.lines.len() / size - 1) as u32
        });
        let slot = Slot { index, len };
        let (head, bytes) = self.with_header_mut(slot).split_at_mut(HEADER_BYTES);
        head.copy_from_slice(&owner.to_ne_bytes());
        (slot, bytes)
    }

    #[inline(always)]
    fn with_header_mut(&mut self, slot: Slot) -> &mut [u8] {
        let size = lines(slot.len.into());
        let start = slot.index as usize * size * LINE_BYTES;
        let bytes = bytemuck::must_cast_slice_mut(&mut self.classes[size].lines);
        &mut bytes[start..start + HEADER_BYTES + usize::from(slot.len)]
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> &[u8] {
        self.part(slot, 0, slot.len.into())
    }

    /// `len` bytes of a slot, from `at` on.
    #[inline(always)]
    pub fn part(&self, slot: Slot, at: usize, len: usize) -> &[u8] {
        let size = lines(slot.len.into());
        let start = slot.index as usize * size * LINE_BYTES + HEADER_BYTES + at;
        &bytemuck::must_cast_slice(&self.classes[size].lines)[start..start + len]
    }

    #[inline]
    pub fn get_mut(&mut self, slot: Slot) -> &mut [u8] {
        &mut self.with_header_mut(slot)[HEADER_BYTES..]
    }

    pub fn set_owner(&mut self, slot: Slot, owner: u32) {
        self.with_header_mut(slot)[..HEADER_BYTES].copy_from_slice(&owner.to_ne_bytes());
    }

    /// The cache lines of a slot, which need not be in use.
    #[inline(always)]
    pub fn lines(&self, slot: Slot) -> Lines {
        let count = lines(slot.len.into());
        let start = self.classes.get(count).map_or(std::ptr::null(), |class| class.lines.as_ptr());
        Lines { first: start.wrapping_add(slot.index as usize * count), count }
    }

    #[inline(always)]
    pub fn free(&mut self, slot: Slot) {
        let size = lines(slot.len.into());
        let free_list = &mut self.classes[size].free_list;
        free_list.push(slot.index);
        self.is_fragmented |= free_list.len() * size > MAX_FREE_LINES;
    }

    #[inline]
    pub fn is_fragmented(&self) -> bool {
        self.is_fragmented
    }

    /// Compacts the size classes that have many free slots. Calls `moved` with the owner and the
    /// new index of each slot that moves.
    pub fn compact(&mut self, mut moved: impl FnMut(u32, u32)) {
        self.is_fragmented = false;
        for (size, SizeClass { lines, free_list }) in self.classes.iter_mut().enumerate() {
            if free_list.len() * size > MAX_FREE_LINES {
                let slots = compact(lines.len() / size, free_list, |from, to| {
                    let start = from as usize * size;
                    lines.copy_within(start..start + size, to as usize * size);
                    moved(bytemuck::pod_read_unaligned(&lines[start].0[..HEADER_BYTES]), to);
                });
                lines.truncate(slots * size);
            }
        }
    }

    pub fn bytes(&self) -> usize {
        self.classes.iter().map(|class| class.lines.bytes() + class.free_list.capacity() * 4).sum()
    }
}
