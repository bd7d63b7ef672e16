//! Makes untrusted text from files and the network safe to show, and lays it out.
//!
//! ```
//! use poolcache_text::{UnknownName, escaped};
//!
//! assert_eq!(escaped("a\x1b[2J"), r"a\u001b[2J");
//!
//! let error = UnknownName::new("policy", "lur", ["lru", "fifo"]);
//! assert_eq!(error.to_string(), r#"unknown policy "lur"; did you mean "lru"?"#);
//! ```

mod layout;
mod plain;
mod unknown;

pub use layout::{columns, shortened};
pub use plain::{escaped, plain, plain_lines};
pub use unknown::UnknownName;
