//! `poolcache locate`: which member of a pool owns a name.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use poolcache_daemon::status::MemberState;
use poolcache_daemon::{DEFAULT_METRICS, Source, fetch_status};
use poolcache_dataplane::pool::{Member, Pool};
use poolcache_wire::NameBuf;
use serde_json::json;

use crate::{print, status};

/// Show which member of a pool owns a name, and which would if that one failed
#[derive(clap::Args)]
#[command(after_help = "Example:
  poolcache locate /example/video/seg=3")]
pub struct Args {
    /// Names, such as /example/video/seg=3
    #[arg(value_name = "NAME", required = true)]
    names: Vec<NameBuf>,
    /// Go by the members that this running node sees: its `metrics` address
    #[arg(long, value_name = "HOST:PORT", default_value_t = DEFAULT_METRICS, value_parser = status::address)]
    node: SocketAddr,
    /// Go by the members that this file lists instead, as if all were alive
    #[arg(short, long, value_name = "FILE", conflicts_with = "node")]
    config: Option<PathBuf>,
    /// Print a JSON object
    #[arg(long)]
    json: bool,
}

fn members(args: &Args) -> Result<Vec<(String, u32)>> {
    if let Some(file) = &args.config {
        let config = Source { file: Some(file.clone()), ..Source::default() }.load()?;
        return config.members().with_context(|| format!("{} has no [pool]", print::path(file)));
    }
    let pool = fetch_status(args.node)?
        .pool
        .with_context(|| format!("the node at {} is in no pool", args.node))?;
    let alive = pool.members.into_iter().filter(|member| member.state == MemberState::Alive);
    Ok(alive.map(|member| (member.name, member.weight)).collect())
}

pub fn run(args: &Args) -> Result<()> {
    let members = members(args)?.into_iter().filter(|(_, weight)| *weight > 0);
    let members = members.map(|(name, weight)| Member::new(name, weight.into(), None)).collect();
    // `Pool::like` skips precomputing the table of owners, which is not worth it for a few names.
    let pool = Pool::like(members, &Pool::new(Vec::new())?)?;
    let found = args.names.iter().map(|name| {
        let owner = pool.owner(name.as_name()).map(Member::name);
        let without = pool.with_down(|member| Some(member.name()) == owner);
        (
            name.to_string(),
            owner.map(String::from),
            without.owner(name.as_name()).map(|next| next.name().to_owned()),
        )
    });
    if args.json {
        let names =
            found.map(|(name, owner, next)| json!({ "name": name, "owner": owner, "next": next }));
        return print::json(&json!({ "names": names.collect::<Vec<_>>() }));
    }
    let mut rows = vec![["name", "owner", "next"].map(String::from).to_vec()];
    rows.extend(found.map(|(name, owner, next)| {
        vec![name, owner.unwrap_or("-".into()), next.unwrap_or("-".into())]
    }));
    print::text(&print::table(&rows, 3))
}
