//! The `poolcache` command: arguments and printing. Each subcommand is one file.

mod generate;
mod interrupt;
mod list;
mod load;
mod locate;
mod manual;
mod print;
mod replay;
mod run;
mod sim;
mod status;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use poolcache_text::escaped;

/// A fast Named Data Networking forwarder whose nodes pool their caches.
#[derive(Parser)]
#[command(name = "poolcache", version, max_term_width = 100)]
#[command(after_help = "Examples:
  poolcache gen | poolcache replay - --cache 10000
  poolcache run --route /example=udp://127.0.0.1:7001
  poolcache sim --preset poolcache")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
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

fn main() -> ExitCode {
    let command = match Cli::try_parse() {
        Ok(cli) => cli.command,
        Err(error) => return usage(&error),
    };
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(&args),
        Command::Locate(args) => locate::run(&args),
        Command::Sim(args) => sim::run(*args),
        Command::Replay(args) => replay::run(&args),
        Command::Gen(args) => generate::run(&args),
        Command::List(args) => list::run(&args),
        Command::Completions(args) => manual::completions(&args, Cli::command()),
        Command::Manual(args) => manual::pages(&args, Cli::command()),
        Command::Load(args) => load::run(&args),
    };
    outcome.map_or_else(|error| print::failure(&error), |()| ExitCode::SUCCESS)
}

/// Prints the help, or what is wrong with the arguments. clap quotes them as they are, and a shell's
/// `*` may have made them from any file's name.
fn usage(error: &clap::Error) -> ExitCode {
    let given = Vec::from_iter(std::env::args_os().map(|word| word.to_string_lossy().into_owned()));
    let escaped = Vec::from_iter(given.iter().map(|word| escaped(word)));
    if given == escaped || !error.use_stderr() {
        error.exit();
    }
    let message =
        Cli::try_parse_from(escaped).err().unwrap_or_else(|| clap::Error::new(error.kind()));
    print::tell(message.to_string().trim_end());
    ExitCode::from(2)
}
