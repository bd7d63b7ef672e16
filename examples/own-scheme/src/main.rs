//! The `poolcache` command with a scheme and a policy of your own. Try:
//!
//! ```sh
//! cargo run -- list
//! cargo run -- sim --preset survey --scheme lce,second,second:memory=256 --policy lru,mru
//! cargo run -- replay access.log --scheme second --policy mru
//! cargo run -- run --scheme second --policy mru
//! ```

mod policy;
mod scheme;

use std::process::ExitCode;

fn main() -> ExitCode {
    poolcache::Command::new().scheme(scheme::SECOND).policy(policy::MRU).run()
}
