//! An allocator for tests, which counts a thread's allocations and their peak size. A test program
//! that calls a function of this crate gets it as its global allocator.
//!
//! A tag byte after each block says in which measurement it was allocated, and only blocks of the
//! current one are subtracted when freed. The tag is needed because a thread also frees other
//! threads' blocks: old FIB nodes are freed by whichever thread collects the garbage next.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

struct CountingAllocator;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    /// The number of this thread's latest measurement; 0 if it has made none.
    static TAG: Cell<u8> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<usize> = const { Cell::new(0) };
    static PEAK_BYTES: Cell<usize> = const { Cell::new(0) };
}

fn with_tag(layout: Layout) -> Layout {
    Layout::from_size_align(layout.size() + 1, layout.align()).expect("no test asks for so much")
}

// SAFETY: each block is the system's, with the same alignment and one byte more.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_BYTES.set(LIVE_BYTES.get().saturating_add(layout.size()));
        PEAK_BYTES.set(PEAK_BYTES.get().max(LIVE_BYTES.get()));
        // SAFETY: the layout is not empty, and the tag is its last byte.
        unsafe {
            let block = System.alloc(with_tag(layout));
            if !block.is_null() {
                block.add(layout.size()).write(TAG.get());
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` gave this block for this layout, and wrote its tag.
        unsafe {
            if block.add(layout.size()).read() == TAG.get() {
                LIVE_BYTES.set(LIVE_BYTES.get().saturating_sub(layout.size()));
            }
            System.dealloc(block, with_tag(layout));
        }
    }
}

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// How many blocks this thread has allocated so far.
pub fn allocations() -> u64 {
    ALLOCATIONS.get()
}

/// The most bytes that `work` holds at once on this thread.
pub fn peak_during(work: impl FnOnce()) -> usize {
    TAG.set(TAG.get() % u8::MAX + 1);
    LIVE_BYTES.set(0);
    PEAK_BYTES.set(0);
    work();
    PEAK_BYTES.get()
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[test]
    fn two_blocks_that_never_coexist_count_as_two_allocations_and_the_peak_of_one() {
        let before = allocations();
        let peak = peak_during(|| (0..2).for_each(|_| drop(black_box(vec![1u8; 1000]))));
        assert_eq!((allocations() - before, peak), (2, 1000));
    }
}
