//! Files to publish, and their checksums.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};

/// Writes `len` bytes in which no aligned word repeats, so a misplaced segment changes the sum.
pub fn write_sample(path: &Path, len: u64) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for word in 0..len.div_ceil(8) {
        file.write_all(&word.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes())?;
    }
    Ok(file.into_inner()?.set_len(len)?)
}

/// A file's length and SHA-256.
pub fn checksum(path: &Path) -> Result<(u64, String)> {
    let mut sum = Sha256::new();
    let len = io::copy(&mut File::open(path)?, &mut sum)?;
    Ok((len, format!("{:x}", sum.finalize())))
}
