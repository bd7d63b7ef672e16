//! The `poolcache` command, with the built-in schemes and policies.

fn main() -> std::process::ExitCode {
    poolcache::Command::new().run()
}
