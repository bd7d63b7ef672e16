//! The few processor instructions that safe Rust does not reach. The `engine` benchmark justifies them.
#![allow(unsafe_code)]

/// Starts loading the cache line at `address`, which need not be valid, into the L2 cache. L1
/// tracks too few outstanding misses for a whole burst, so prefetching into L1 takes twice as long.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and changes nothing that a program can read.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// A mask with bit `i` set where `bytes[i]` is `wanted`.
#[inline(always)]
pub(crate) fn matching_bytes(bytes: &[u8; 16], wanted: u8) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2.
    return unsafe {
        use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set1_epi8};
        _mm_movemask_epi8(_mm_cmpeq_epi8(bytemuck::cast(*bytes), _mm_set1_epi8(wanted as i8)))
            as u32
    };
    #[cfg(not(target_arch = "x86_64"))]
    bytes.iter().enumerate().fold(0, |mask, (i, &byte)| mask | u32::from(byte == wanted) << i)
}

/// `a == b`, without a call for the lengths that most names and components have.
#[inline(always)]
pub(crate) fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            16..=32 => same_ends::<16>(a, b),
            8..16 => same_ends::<8>(a, b),
            4..8 => same_ends::<4>(a, b),
            _ => a == b,
        }
}
