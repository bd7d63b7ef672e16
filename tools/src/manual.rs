//! `poolcache completions` and `poolcache manual`: the help, for shells and for `man`.

use std::path::PathBuf;

use anyhow::Context;
use clap_complete::Shell;

use crate::print;

/// Print a shell's completions for this command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(poolcache completions bash)")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

/// Write the manual pages into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  poolcache manual ~/.local/share/man/man1")]
pub struct Pages {
    /// The folder, which is made if it is missing
    folder: PathBuf,
}

pub fn completions(args: &Completions, mut command: clap::Command) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "poolcache", &mut script);
    print::text(&String::from_utf8(script)?)
}

pub fn pages(Pages { folder }: &Pages, command: clap::Command) -> anyhow::Result<()> {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(command, folder))
        .with_context(|| format!("cannot write to {}", print::path(folder)))
}
