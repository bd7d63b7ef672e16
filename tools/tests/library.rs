//! The command as a library. `examples/own-scheme` tests additions that it accepts.

use std::process::ExitCode;

use poolcache::Command;
use poolcache_dataplane::Policy;

#[test]
fn an_addition_with_a_taken_name_fails_the_command() {
    assert_eq!(Command::new().policy(Policy::default()).run(), ExitCode::FAILURE);
    assert_eq!(Command::new().scheme("lce".parse().unwrap()).run(), ExitCode::FAILURE);
}
