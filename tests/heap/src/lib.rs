//! An allocator for tests, which counts and weighs what a thread allocates. A test program that
//! calls a function of this crate gets it as its global allocator.
//!
//! A byte after each block says which weighing made it, because a thread also frees other
//! threads' blocks: old FIB nodes go to whoever collects the garbage next.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

struct Meter;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    /// The number of this thread's latest weighing; 0 if it makes none.
    static MARK: Cell<u8> = const { Cell::new(0) };
    static HELD: Cell<usize> = const { Cell::new(0) };
    static PEAK: Cell<usize> = const { Cell::new(0) };
}

fn with_mark(layout: Layout) -> Layout {
    Layout::from_size_align(layout.size() + 1, layout.align()).expect("no test asks for so much")
}

// SAFETY: each block is the system's, with the same alignment and one byte more.
unsafe impl GlobalAlloc for Meter {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        HELD.set(HELD.get().saturating_add(layout.size()));
        PEAK.set(PEAK.get().max(HELD.get()));
        // SAFETY: the layout is not empty, and the mark is its last byte.
        unsafe {
            let block = System.alloc(with_mark(layout));
            if !block.is_null() {
                block.add(layout.size()).write(MARK.get());
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` gave this block for this layout, and wrote its mark.
        unsafe {
            if block.add(layout.size()).read() == MARK.get() {
                HELD.set(HELD.get().saturating_sub(layout.size()));
            }
            System.dealloc(block, with_mark(layout));
        }
    }
}

#[global_allocator]
static ALLOCATOR: Meter = Meter;

/// How many blocks this thread has allocated so far.
pub fn allocations() -> u64 {
    ALLOCATIONS.get()
}

/// The most bytes that `work` holds at once on this thread.
pub fn peak_during(work: impl FnOnce()) -> usize {
    MARK.set(MARK.get() % u8::MAX + 1);
    HELD.set(0);
    PEAK.set(0);
    work();
    PEAK.get()
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;

    use super::*;

    #[test]
    fn blocks_held_one_after_the_other_count_twice_and_weigh_once() {
        let before = allocations();
        let peak = peak_during(|| (0..2).for_each(|_| drop(black_box(vec![1u8; 1000]))));
        assert_eq!((allocations() - before, peak), (2, 1000));
    }
}
