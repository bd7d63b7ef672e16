//! `poolcache list`: names the schemes, policies and presets.

use std::fmt::Write;

use poolcache_dataplane::Policy;
use poolcache_dataplane::scheme::SchemeKind;
use poolcache_sim::PRESETS;
use serde_json::json;

use crate::print;

/// List the caching schemes, replacement policies and simulation presets
#[derive(clap::Args)]
#[command(after_help = "Example:\n  poolcache list --json")]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let groups: [(&str, Vec<(&str, &str)>); _] = [
        ("schemes", SchemeKind::all().map(|kind| (kind.name, kind.summary)).collect()),
        ("policies", Policy::all().map(|policy| (policy.name(), policy.summary())).collect()),
        ("presets", PRESETS.iter().map(|preset| (preset.name, preset.summary())).collect()),
    ];
    if args.json {
        let entry = |(name, summary)| json!({ "name": name, "summary": summary });
        let group =
            |(title, entries): (_, Vec<_>)| (title, Vec::from_iter(entries.into_iter().map(entry)));
        return print::json(&groups.into_iter().map(group).collect());
    }
    let mut text = String::new();
    for (title, entries) in groups {
        writeln!(text, "{title}")?;
        for (name, summary) in entries {
            writeln!(text, "  {name:<21} {summary}")?;
        }
    }
    print::text(&text)
}
