//! `poolcache sim`: arguments and printing around the simulator.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use poolcache_sim::scenario::Size;
use poolcache_sim::{Experiment, Measurements, Options, Preset, Results, Scenario, Shard};

use crate::{interrupt, print};

const EXAMPLES: &str = "\
Examples:
  poolcache sim --preset poolcache --out report
  poolcache sim --topology Geant2012.graphml --scheme lcd,poolcache --cache 10,100,1000
  poolcache sim --preset poolcache --print > mine.toml";

/// Compare caching schemes on a simulated network of real engines
#[derive(clap::Args, Debug)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A scenario file. With no scenario, preset or topology, the preset poolcache runs
    #[arg(value_name = "SCENARIO.toml", conflicts_with = "preset")]
    scenario: Option<PathBuf>,
    /// A built-in scenario; `poolcache list` names them
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    #[command(flatten)]
    changes: Changes,
    /// Print the scenario as a file to edit, and run nothing
    #[arg(long, conflicts_with_all = ["json", "out", "shard"], help_heading = "Output")]
    print: bool,
    /// Write CSV tables, SVG plots and report.html into this folder
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// How many runs go at once [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Large sweeps")]
    threads: Option<NonZeroUsize>,
    /// Run one of N parts, and print its measurements or write them into --out
    #[arg(long, value_name = "I/N", help_heading = "Large sweeps")]
    shard: Option<Shard>,
    /// Report on the files of all shards, or on a folder of them
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Large sweeps")]
    #[arg(conflicts_with_all = ["scenario", "preset", "Changes", "print", "shard"])]
    merge: Vec<PathBuf>,
}

/// Flags that override the scenario. Lists multiply.
#[derive(clap::Args, Debug, Default, PartialEq)]
#[command(next_help_heading = "Changes to the scenario")]
struct Changes {
    /// A GraphML, Mini-NDN, ndnSIM or Rocketfuel map
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// A request log to play, of any kind that replay reads
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// weblog, table, keys or oracle-general [default: recognised from the content]
    #[arg(long, value_name = "NAME")]
    format: Option<String>,
    /// The key column of a log that is a table: a header, or a number from 1
    #[arg(long, value_name = "COLUMN")]
    name_column: Option<String>,
    /// Fetch each object of a log in segments, by its logged size
    #[arg(long, value_name = "BYTES")]
    segment: Option<u64>,
    /// Schemes, each with any parameters: lcd,poolcache,poolcache:near=2
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    scheme: Vec<String>,
    /// Replacement policies
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policy: Vec<String>,
    /// Sizes of each router's cache, in packets or like 4MiB
    #[arg(long, value_name = "N,M", value_delimiter = ',')]
    cache: Vec<Size>,
    /// Give every scheme the same total storage, however few caches it uses
    #[arg(long)]
    equal_budget: bool,
    /// Zipf exponents of popularity; 0 is uniform
    #[arg(long, value_name = "X,Y", value_delimiter = ',', allow_negative_numbers = true)]
    alpha: Vec<f64>,
    /// How routers judge that Data is stale
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    freshness: Vec<String>,
    /// How the network follows producers that move
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    mobility: Vec<String>,
    /// How many objects there are
    #[arg(long, value_name = "N")]
    names: Option<u64>,
    /// How many objects are asked for in a run
    #[arg(long, value_name = "N")]
    requests: Option<u64>,
    /// How long requests count
    #[arg(long, value_name = "SECONDS")]
    duration: Option<f64>,
    /// How long the caches fill before requests count
    #[arg(long, value_name = "SECONDS")]
    warmup: Option<f64>,
    /// How often each combination is run
    #[arg(long, value_name = "N")]
    runs: Option<u32>,
    /// Decides every random choice
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl Changes {
    fn apply(self, scenario: &mut Scenario) -> Result<()> {
        fn replace<T>(list: &mut Vec<T>, given: Vec<T>) {
            if !given.is_empty() {
                *list = given;
            }
        }
        if let Some(file) = &self.topology {
            scenario.use_map(file);
        }
        if let Some(file) = &self.trace {
            scenario.use_trace(file);
        }
        let Scenario { workload, cache, .. } = scenario;
        if workload.trace.is_some() && (!self.alpha.is_empty() || self.names.is_some()) {
            bail!("--alpha and --names shape generated requests, and a trace brings its own");
        }
        if self.requests.is_some() || self.duration.is_some() {
            (workload.requests, workload.duration) = (self.requests, self.duration);
        }
        workload.format = self.format.or(workload.format.take());
        workload.name_column = self.name_column.or(workload.name_column.take());
        workload.segment_bytes = self.segment.or(workload.segment_bytes);
        workload.names = self.names.unwrap_or(workload.names);
        workload.warmup = self.warmup.unwrap_or(workload.warmup);
        replace(&mut workload.alpha, self.alpha);
        replace(&mut cache.scheme, self.scheme);
        replace(&mut cache.policy, self.policy);
        replace(&mut cache.capacity, self.cache);
        cache.equal_budget |= self.equal_budget;
        replace(&mut scenario.freshness, self.freshness);
        replace(&mut scenario.mobility, self.mobility);
        scenario.runs = self.runs.or(scenario.runs);
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        Ok(())
    }
}

pub fn run(args: Args) -> Result<()> {
    let Args { scenario, preset, changes, print, out, json, threads, shard, merge } = args;

    let measurements = if merge.is_empty() {
        let preset = match (preset, &scenario, &changes.topology) {
            (Some(name), ..) => Some(Preset::find(&name)?),
            (None, None, None) => Some(Preset::find("poolcache")?),
            _ => None,
        };
        if let Some(preset) = preset.filter(|_| print && changes == Changes::default()) {
            return print::text(preset.text);
        }
        let mut scenario = match (preset, scenario) {
            (Some(preset), _) => preset.scenario()?,
            (None, Some(file)) => Scenario::read(&file)?,
            (None, None) => Scenario::default(),
        };
        changes.apply(&mut scenario)?;
        if print {
            return print::text(&scenario.to_toml()?);
        }
        measure(
            scenario,
            Options { threads, shard, detail: out.is_some(), memory: None },
            out.as_deref(),
        )?
    } else {
        Measurements::merge(&merge)?
    };

    let is_interrupted = measurements.is_interrupted();
    if let Some(shard) = shard.filter(|_| !is_interrupted) {
        let text = serde_json::to_string(&measurements)? + "\n";
        return match out.map(|folder| folder.join(shard.file_name())) {
            Some(file) => std::fs::write(&file, text).with_context(|| print::path(&file)),
            None => print::text(&text),
        };
    }
    let results = Results::new(measurements)?;
    if let Some(folder) = out.filter(|_| shard.is_none()) {
        results.write(&folder)?;
        print::stderr(&format!("Wrote {}", print::path(&folder.join("report.html"))));
    }
    print::text(&if json { results.to_json()? } else { results.to_string() })?;
    match (is_interrupted, shard) {
        (true, Some(_)) => bail!("interrupted, so the shard was not written; run it again"),
        (true, None) => print::warning("interrupted; the report covers what was simulated so far"),
        (false, _) => {}
    }
    Ok(())
}

fn measure(scenario: Scenario, options: Options, out: Option<&Path>) -> Result<Measurements> {
    let experiment = Experiment::new(scenario, options)?;
    let interrupted = interrupt::flag()?;
    // A folder that cannot be made should be found before the sweep, not after it.
    if let Some(folder) = out {
        std::fs::create_dir_all(folder).with_context(|| print::path(folder))?;
    }
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left")?;
    let progress = ProgressBar::new(experiment.job_count() as u64).with_style(style);
    let measurements = experiment.run_until(&interrupted, || progress.inc(1));
    progress.finish_and_clear();
    Ok(measurements?)
}
