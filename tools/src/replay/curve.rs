//! The hit ratio against the cache size: as bars, as JSON, and as files.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::Context;
use poolcache_plot::{Axis, LineChart, Point, Series};
use poolcache_replay::CurvePoint;
use serde_json::json;

use crate::print;

/// Creates the output folder before the run, so that a bad path fails at once.
pub(super) fn prepare(folder: &Path) -> anyhow::Result<()> {
    fs::create_dir_all(folder).with_context(|| cannot_write(folder))
}

fn cannot_write(folder: &Path) -> String {
    format!("cannot write to {}", print::path(folder))
}

/// Prints the curve, and writes its files if there is a `folder`.
pub(super) fn show(
    points: &[CurvePoint],
    is_partial: bool,
    folder: Option<&Path>,
    as_json: bool,
) -> anyhow::Result<()> {
    if let Some(folder) = folder {
        write(points, folder).with_context(|| cannot_write(folder))?;
    }
    if as_json {
        let point = |p: &CurvePoint| json!({ "policy": p.policy.name(), "cache": p.packets, "hit_ratio": p.hit_ratio });
        let curve = Vec::from_iter(points.iter().map(point));
        return print::json(&json!({ "curve": curve, "interrupted": is_partial }));
    }
    let mut text = format!("{:<8}{:>12}  Hit ratio\n", "Policy", "Packets");
    for CurvePoint { policy, packets, hit_ratio, .. } in points {
        let bar = "#".repeat((hit_ratio * 50.0).round() as usize);
        writeln!(
            text,
            "{}",
            format!("{policy:<8}{packets:>12}  {hit_ratio:9.4}  {bar}").trim_end()
        )?;
    }
    print::text(&text)
}

fn write(points: &[CurvePoint], folder: &Path) -> anyhow::Result<()> {
    let series = points.chunk_by(|a, b| a.policy == b.policy).map(|points| Series {
        name: points[0].policy.name().into(),
        points: points
            .iter()
            .map(|point| Point::new(point.packets as f64, point.hit_ratio))
            .collect(),
    });
    let chart = LineChart {
        title: "Hit ratio by cache size".into(),
        x: Axis::log("Cache size, packets"),
        y: Axis::linear("Hit ratio"),
        series: series.collect(),
    };
    let mut csv = String::from("policy,cache,hit_ratio\n");
    for point in points {
        writeln!(csv, "{},{},{}", point.policy, point.packets, point.hit_ratio)?;
    }
    fs::write(folder.join("curve.svg"), chart.to_svg().to_string())?;
    Ok(fs::write(folder.join("curve.csv"), csv)?)
}
