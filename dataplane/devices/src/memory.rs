//! Memory shared with another process or the kernel, behind bounds checks.
//!
//! The other side may write at any time. So indices and descriptors are atomics, and packet bytes
//! are copied through raw pointers, where a race can garble the copy but nothing else.
#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use memmap2::{MmapOptions, MmapRaw};

pub const CACHE_LINE: usize = 64;

/// A type that may live in shared memory.
///
/// # Safety
/// It consists of atomic integers only, so every bit pattern is valid and may change at any time.
pub unsafe trait Atomics: Sync {}
// SAFETY: an atomic integer.
unsafe impl Atomics for AtomicU16 {}
// SAFETY: an atomic integer.
unsafe impl Atomics for AtomicU32 {}
// SAFETY: an atomic integer.
unsafe impl Atomics for AtomicU64 {}
// SAFETY: an array has nothing but its elements.
unsafe impl<T: Atomics, const N: usize> Atomics for [T; N] {}

/// A shared mapping, which lasts as long as any clone or [`View`] of it.
#[derive(Clone)]
pub struct Mapping(View<u8>);

impl Mapping {
    /// Maps part of a file, which the caller knows cannot shrink.
    pub fn of(file: BorrowedFd<'_>, offset: u64, len: usize) -> io::Result<Self> {
        MmapOptions::new().offset(offset).len(len).map_raw(file.as_raw_fd()).map(Self::new)
    }

    /// Private memory, to be registered with the kernel.
    pub fn anonymous(len: usize) -> io::Result<Self> {
        let map = MmapOptions::new().len(len).map_anon()?;
        let _optional = map.advise(memmap2::Advice::HugePage);
        Ok(Self::new(map.into()))
    }

    pub fn address(&self) -> usize {
        self.0.start.as_ptr().expose_provenance()
    }

    fn new(map: MmapRaw) -> Self {
        let start = NonNull::new(map.as_mut_ptr()).expect("mmap does not choose address 0");
        Self(View { start, len: map.len(), map: Arc::new(map) })
    }

    /// `count` values at `offset`, if they lie inside and are aligned.
    pub fn view<T: Atomics>(&self, offset: usize, count: usize) -> Option<View<T>> {
        let start = self.span(offset, count.checked_mul(size_of::<T>())?)?.start.cast::<T>();
        start.is_aligned().then(|| View { start, len: count, map: self.0.map.clone() })
    }

    /// `len` bytes at `offset`, if they lie inside.
    #[inline]
    pub fn span(&self, offset: usize, len: usize) -> Option<MappedBuffer<'_>> {
        if offset.checked_add(len)? > self.0.len {
            return None;
        }
        // SAFETY: `offset` is within the mapping, or at its end.
        let start = unsafe { self.0.start.add(offset) };
        Some(MappedBuffer { start, len, _mapping: PhantomData })
    }
}

/// An array in a mapping, checked once.
pub struct View<T> {
    start: NonNull<T>,
    len: usize,
    map: Arc<MmapRaw>,
}

impl<T> Clone for View<T> {
    fn clone(&self) -> Self {
        Self { start: self.start, len: self.len, map: self.map.clone() }
    }
}

// SAFETY: the mapping belongs to no thread, and only shared references to `T` are handed out.
unsafe impl<T: Sync> Send for View<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for View<T> {}

impl<T: Atomics> Deref for View<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `Mapping::view` checked bounds and alignment, and `map` keeps the memory.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

/// A packet buffer in a mapping.
#[derive(Clone, Copy)]
pub struct MappedBuffer<'a> {
    start: NonNull<u8>,
    len: usize,
    _mapping: PhantomData<&'a Mapping>,
}

impl<'a> MappedBuffer<'a> {
    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    /// Copies the buffer to the front of `private`, which must be long enough.
    #[inline]
    pub fn copy_to(self, private: &mut [u8]) {
        let private = &mut private[..self.len];
        // SAFETY: both are `len` bytes long, and no `&mut` to a mapping is ever made, so they are apart.
        unsafe { ptr::copy_nonoverlapping(self.start.as_ptr(), private.as_mut_ptr(), self.len) }
    }

    /// Copies `bytes` to `offset` in the buffer, where they must fit.
    #[inline]
    pub fn write(self, offset: usize, bytes: &[u8]) {
        assert!(offset <= self.len && bytes.len() <= self.len - offset);
        if !bytes.is_empty() {
            // SAFETY: they fit. They may be a lent buffer, so overlap is allowed.
            unsafe { ptr::copy(bytes.as_ptr(), self.start.as_ptr().add(offset), bytes.len()) }
        }
    }

    /// Fills the buffer from another of its length.
    #[inline]
    pub fn copy_from(self, other: MappedBuffer<'_>) {
        assert_eq!(self.len, other.len);
        // SAFETY: both are `len` bytes inside live mappings.
        unsafe { ptr::copy(other.start.as_ptr(), self.start.as_ptr(), self.len) }
    }

    /// Moves as many bytes as fit from the front of `parts` into the buffer, and returns how many.
    #[inline]
    pub fn fill<const N: usize>(self, parts: &mut [&[u8]; N]) -> usize {
        let mut filled = 0;
        for part in parts.iter_mut().filter(|part| !part.is_empty()) {
            let (now, later) = part.split_at(part.len().min(self.len - filled));
            self.write(filled, now);
            filled += now.len();
            *part = later;
        }
        filled
    }

    /// Borrows the bytes where they are.
    ///
    /// # Safety
    /// Nobody may write to the buffer during `'a`.
    #[inline]
    pub unsafe fn lend(self) -> &'a [u8] {
        // SAFETY: the span is inside a live mapping, and the caller rules out writes.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }

    /// Starts fetching the first `bytes` of the buffer, which another core probably holds.
    #[inline]
    pub fn prefetch(self, bytes: usize) {
        let mut offset = 0;
        while offset < bytes.min(self.len) {
            prefetch::<false, u8>(self.start.as_ptr().wrapping_add(offset));
            offset += CACHE_LINE;
        }
    }

    /// Prefetches for writing the first `bytes`, four cache lines at most, of the buffer that lies
    /// `distance` bytes from this one.
    #[inline(always)]
    pub fn prefetch_neighbour(self, distance: isize, bytes: usize) {
        let start = self.start.as_ptr().wrapping_offset(distance);
        for offset in [0, 1, 2, 3].map(|line| line * CACHE_LINE) {
            if offset < bytes {
                prefetch::<true, u8>(start.wrapping_add(offset));
            }
        }
    }
}

/// Starts fetching one cache line, to read it or to own it.
#[inline]
pub fn prefetch<const WRITE: bool, T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect but on timing, whatever the address.
    unsafe {
        if WRITE {
            std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
        } else {
            std::arch::asm!("prefetcht0 [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
