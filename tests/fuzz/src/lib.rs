//! What the targets share.

use std::path::Path;
use std::{env, fs, process};

/// Gives `open` a file of `bytes`, which loses its name afterwards.
pub fn with_file<T>(bytes: &[u8], open: impl FnOnce(&Path) -> T) -> T {
    let path = env::temp_dir().join(format!("poolcache-fuzz-{}", process::id()));
    fs::write(&path, bytes).expect("the temporary folder takes a file");
    let opened = open(&path);
    fs::remove_file(&path).expect("the file was just written");
    opened
}
