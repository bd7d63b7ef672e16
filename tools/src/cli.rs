//! The command line: parses the arguments and runs the subcommand that they name.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use poolcache_text::escaped;

use crate::{generate, list, load, locate, manual, print, replay, run, sim, status};

/// A fast Named Data Networking forwarder whose nodes pool their caches.
#[derive(Parser)]
#[command(name = "poolcache", version, max_term_width = 100)]
#[command(after_help = "Examples:
  poolcache gen | poolcache replay - --cache 10000
  poolcache run --route /example=udp://127.0.0.1:7001
  poolcache sim --preset poolcache")]
struct Cli {
    #[command(subcommand)]
    command: Subcommand,
}

#[derive(clap::Subcommand)]
enum Subcommand {
    Replay(replay::Args),
    Gen(generate::Args),
    Run(run::Args),
    Status(status::Args),
    Locate(locate::Args),
    Load(Box<load::Args>),
    Sim(Box<sim::Args>),
    List(list::Args),
    Completions(manual::Completions),
    Manual(manual::Pages),
}

/// Runs the subcommand in this process's arguments.
pub fn run() -> ExitCode {
    let command = match Cli::try_parse() {
        Ok(cli) => cli.command,
        Err(error) => return usage(&error),
    };
    let outcome = match command {
        Subcommand::Run(args) => run::run(args),
        Subcommand::Status(args) => status::run(&args),
        Subcommand::Locate(args) => locate::run(&args),
        Subcommand::Sim(args) => sim::run(*args),
        Subcommand::Replay(args) => replay::run(&args),
        Subcommand::Gen(args) => generate::run(&args),
        Subcommand::List(args) => list::run(&args),
        Subcommand::Completions(args) => manual::completions(&args, Cli::command()),
        Subcommand::Manual(args) => manual::pages(&args, Cli::command()),
        Subcommand::Load(args) => load::run(&args),
    };
    outcome.map_or_else(|error| print::failure(&error), |()| ExitCode::SUCCESS)
}

/// Prints the help, or what is wrong with the arguments. clap quotes arguments unescaped, and a
/// shell's `*` can put any file's name among them. So the message is made from escaped ones.
fn usage(error: &clap::Error) -> ExitCode {
    let given = Vec::from_iter(std::env::args_os().map(|word| word.to_string_lossy().into_owned()));
    let escaped = Vec::from_iter(given.iter().map(|word| escaped(word)));
    if given == escaped || !error.use_stderr() {
        error.exit();
    }
    let message =
        Cli::try_parse_from(escaped).err().unwrap_or_else(|| clap::Error::new(error.kind()));
    print::stderr(message.to_string().trim_end());
    ExitCode::from(2)
}
