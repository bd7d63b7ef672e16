//! The bytes that wait to be written to a stream, in chunks that a worker's streams share.

use std::collections::VecDeque;

use crate::sys::Gather;

pub(super) const CHUNK: usize = 32 << 10;
/// The spare chunks that a sleeping worker keeps.
const MAX_SPARE: usize = 32;
/// The most chunks in one write.
const MAX_WRITE: usize = 16;
/// The most parts that the kernel takes in one write.
const MAX_PARTS: usize = libc::UIO_MAXIOV as usize;

/// Whole frames, and how many.
struct Chunk {
    bytes: Gather,
    frames: u64,
}

/// A worker's chunks.
#[derive(Default)]
pub(super) struct ChunkPool {
    spare: Vec<Gather>,
    /// How many are in queues, not counting the first of each.
    pub charged: usize,
}

impl ChunkPool {
    pub fn trim(&mut self) {
        self.spare.truncate(MAX_SPARE);
    }
}

#[derive(Default)]
pub(super) struct SendQueue {
    chunks: VecDeque<Chunk>,
    /// How much of the first chunk is written.
    written: usize,
}

impl SendQueue {
    pub fn chunks(&self) -> usize {
        self.chunks.len()
    }

    /// The bytes that wait, taking every chunk but the last as full.
    #[inline]
    pub fn len(&self) -> usize {
        self.chunks
            .back()
            .map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.bytes.len() - self.written)
    }

    /// Whether a frame of `len` bytes would take a chunk from the worker's budget.
    #[inline]
    pub fn needs_chunk(&self, len: usize) -> bool {
        self.chunks.back().is_some_and(|last| last.bytes.len() + len > CHUNK)
    }

    /// The buffer to append one frame of at most `len` bytes to.
    #[inline]
    pub fn append(&mut self, len: usize, pool: &mut ChunkPool) -> &mut Gather {
        if self.chunks.is_empty() || self.needs_chunk(len) {
            pool.charged += usize::from(!self.chunks.is_empty());
            let bytes = pool.spare.pop().unwrap_or_else(|| Gather::with_capacity(CHUNK));
            self.chunks.push_back(Chunk { bytes, frames: 0 });
        }
        let last = self.chunks.back_mut().expect("one was just added");
        last.frames += 1;
        &mut last.bytes
    }

    /// What the next write should offer.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let skips = std::iter::once(self.written).chain(std::iter::repeat(0));
        let chunks = self.chunks.iter().zip(skips).take(MAX_WRITE);
        chunks.flat_map(|(chunk, skip)| chunk.bytes.parts(skip)).take(MAX_PARTS)
    }

    /// How many of the bytes are lent.
    pub fn lent(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.bytes.lent()).sum()
    }

    /// Copies in what is lent.
    pub fn copy_lent(&mut self) {
        for chunk in &mut self.chunks {
            chunk.bytes.copy_lent();
        }
    }

    /// Forgets `len` bytes that were written.
    pub fn advance(&mut self, len: usize, pool: &mut ChunkPool) {
        self.written += len;
        while let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.bytes.len() <= self.written)
        {
            self.written -= chunk.bytes.len();
            self.recycle(chunk, pool);
        }
    }

    /// Discards all but the first `keep` chunks, and returns how many frames that was.
    pub fn truncate(&mut self, keep: usize, pool: &mut ChunkPool) -> u64 {
        let mut frames = 0;
        while self.chunks.len() > keep
            && let Some(chunk) = self.chunks.pop_back()
        {
            frames += chunk.frames;
            self.recycle(chunk, pool);
        }
        frames
    }

    fn recycle(&self, Chunk { mut bytes, .. }: Chunk, pool: &mut ChunkPool) {
        pool.charged -= usize::from(!self.chunks.is_empty());
        bytes.clear();
        pool.spare.push(bytes);
    }
}
