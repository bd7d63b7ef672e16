//! A growable array that moves to transparent huge pages when it is large.
//!
//! With a million entries, a lookup on ordinary pages misses the TLB as well as the cache. Small
//! arrays stay on the heap, so that a simulation can hold thousands of routers.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};

use bytemuck::Pod;

const HUGE_PAGE: usize = 2 << 20;
/// From this many bytes on, the memory is its own mapping, aligned to a huge page.
const MAPPED: usize = 256 << 10;
/// From this many bytes on, huge pages are used, since a partly filled one then wastes little.
const HUGE: usize = 2 * HUGE_PAGE;

/// An array of plain values.
#[derive(Debug)]
pub(crate) struct HugeVec<T: Pod> {
    /// `reserved` bytes, all initialised.
    start: NonNull<T>,
    len: usize,
    reserved: usize,
    /// The most bytes in use since memory was last given back.
    touched: usize,
}

// SAFETY: it owns its memory as a `Vec` does, and plain values belong to no thread.
unsafe impl<T: Pod> Send for HugeVec<T> {}

impl<T: Pod> Default for HugeVec<T> {
    fn default() -> Self {
        Self { start: NonNull::dangling(), len: 0, reserved: 0, touched: 0 }
    }
}

impl<T: Pod> HugeVec<T> {
    /// `len` zeroed values.
    pub fn zeroed(len: usize) -> Self {
        let mut this = Self::default();
        this.grow(len);
        this
    }

    /// Appends `more` values, which are zero or what was there before a truncation.
    #[inline]
    pub fn grow(&mut self, more: usize) {
        let len = self.len.checked_add(more);
        let bytes = len.and_then(|len| len.checked_mul(size_of::<T>())).expect("array too large");
        if bytes > self.reserved {
            self.reserve(bytes.checked_next_power_of_two().expect("array too large"));
        }
        self.len += more;
        self.touched = self.touched.max(bytes);
    }

    /// Keeps the first `len` values, and returns the pages of the others to the system.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        let page = if self.reserved >= HUGE { HUGE_PAGE } else { 64 << 10 };
        let keep = (self.len * size_of::<T>()).next_multiple_of(page);
        if self.reserved >= MAPPED && keep < self.touched {
            // SAFETY: the range is inside the mapping and past every value; it reads as zero after.
            unsafe {
                let unused = self.start.as_ptr().byte_add(keep).cast();
                libc::madvise(unused, self.reserved - keep, libc::MADV_DONTNEED);
            }
            self.touched = keep;
        }
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        if self.reserved >= MAPPED { self.touched } else { self.reserved }
    }

    fn layout(bytes: usize) -> Layout {
        Layout::from_size_align(bytes, align_of::<T>()).expect("array too large")
    }

    #[cold]
    fn reserve(&mut self, reserved: usize) {
        let start = if reserved < MAPPED {
            // SAFETY: the size is above the old one, so it is not zero.
            unsafe { alloc::alloc_zeroed(Self::layout(reserved)) }
        } else {
            map_aligned(reserved)
        };
        let Some(start) = NonNull::new(start.cast::<T>()) else {
            alloc::handle_alloc_error(Self::layout(reserved))
        };
        let (from, to) = (self.start.as_ptr().cast(), start.as_ptr().cast::<libc::c_void>());
        // Moving the pages spares a copy, and the memory for it.
        let moved = self.reserved >= MAPPED && {
            let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
            // SAFETY: both ranges are whole mappings that this array alone refers to.
            unsafe { libc::mremap(from, self.reserved, reserved, flags, to) == to }
        };
        if !moved {
            // A failed move may have unmapped its target.
            if self.reserved >= MAPPED {
                alloc::handle_alloc_error(Self::layout(reserved));
            }
            // SAFETY: the new memory is larger than the old, and apart from it.
            unsafe { ptr::copy_nonoverlapping(self.start.as_ptr(), start.as_ptr(), self.len) };
            self.release();
        }
        if reserved >= MAPPED {
            let advice = if reserved >= HUGE { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
            // SAFETY: advice on our own mapping changes no content. A refusal only costs speed.
            unsafe { libc::madvise(to, reserved, advice) };
        }
        (self.start, self.reserved) = (start, reserved);
    }

    /// Frees the memory. The caller must forget `start`.
    fn release(&mut self) {
        match self.reserved {
            0 => {}
            // SAFETY: memory of this size came from the allocator, with this layout.
            1..MAPPED => unsafe {
                alloc::dealloc(self.start.as_ptr().cast(), Self::layout(self.reserved));
            },
            // SAFETY: memory of this size is a mapping of exactly this range.
            _ => unsafe {
                libc::munmap(self.start.as_ptr().cast(), self.reserved);
            },
        }
    }
}

/// Maps `bytes` of zeros at the start of a huge page; null if there is no memory.
fn map_aligned(bytes: usize) -> *mut u8 {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new anonymous mapping overlaps nothing, and only its own two ends are unmapped.
    unsafe {
        let wide = libc::mmap(ptr::null_mut(), bytes + HUGE_PAGE, access, flags, -1, 0);
        if wide == libc::MAP_FAILED {
            return ptr::null_mut();
        }
        let before = wide.addr().next_multiple_of(HUGE_PAGE) - wide.addr();
        if before > 0 {
            libc::munmap(wide, before);
        }
        libc::munmap(wide.byte_add(before + bytes), HUGE_PAGE - before);
        wide.byte_add(before).cast()
    }
}

impl<T: Pod> Deref for HugeVec<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `len` values fit in the initialised memory, and any bytes are a valid `T`.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T: Pod> DerefMut for HugeVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T: Pod> Drop for HugeVec<T> {
    fn drop(&mut self) {
        self.release();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_survive_growth_from_heap_to_huge_pages_and_truncation() {
        let mut numbers = HugeVec::<u64>::default();
        for number in 0..1_200_000 {
            numbers.grow(1);
            numbers[number as usize] = number;
        }
        assert!(numbers.iter().copied().eq(0..1_200_000));
        numbers.truncate(1000);
        assert!(numbers.iter().copied().eq(0..1000));
        assert_eq!(numbers.bytes(), HUGE_PAGE);
        numbers.grow(1_000_000);
        assert_eq!(numbers.last(), Some(&0));
    }
}
