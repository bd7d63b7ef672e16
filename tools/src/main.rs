//! The `poolcache` command: arguments and printing. Each subcommand is one file.

mod generate;
mod interrupt;
mod list;
mod load;
mod locate;
mod print;
mod replay;
mod run;
mod sim;
mod status;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A fast Named Data Networking forwarder whose nodes pool their caches.
#[derive(Parser)]
#[command(name = "poolcache", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Status(status::Args),
    Locate(locate::Args),
    Sim(Box<sim::Args>),
    Replay(replay::Args),
    Gen(generate::Args),
    List(list::Args),
    Load(Box<load::Args>),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(&args),
        Command::Locate(args) => locate::run(&args),
        Command::Sim(args) => sim::run(*args),
        Command::Replay(args) => replay::run(&args),
        Command::Gen(args) => generate::run(&args),
        Command::List(args) => list::run(&args),
        Command::Load(args) => load::run(&args),
    };
    outcome.map_or_else(|error| print::failure(&error), |()| ExitCode::SUCCESS)
}
