//! Writes results as Markdown tables between a page's markers, and as plots beside it.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use poolcache_plot::{Axis, Bar, BarChart, BarSeries, LineChart, Point, Series};

use crate::results::{Figures, Results, Spread};
use crate::row::{Face, PAYLOADS, Program, Row, TARGETS, Traffic};

const NONE: &str = "–";
const LINE_RATES: [f64; 3] = [10.0, 25.0, 100.0];

pub fn update(page: &Path, results: &Results) -> Result<()> {
    let failed = || format!("cannot update {}", page.display());
    let mut text = fs::read_to_string(page).with_context(failed)?;
    for (marker, content) in [
        ("setting", setting(results)),
        ("targets", targets(results)),
        ("rates", rates(results)),
        ("peers", peers(results)),
        ("open-loop", open_loop(results)),
        ("pool", pool(results)),
        ("cores", cores(results)),
    ] {
        text = splice(&text, marker, &content).with_context(failed)?;
    }
    let figures = page.with_file_name("figures").join("performance");
    let write = || {
        fs::create_dir_all(&figures)?;
        fs::write(figures.join("peers.svg"), peers_chart(results).to_svg().to_string())?;
        for traffic in Traffic::ALL {
            let chart = bandwidth_chart(results, traffic).to_svg().to_string();
            fs::write(figures.join(traffic.name()).with_extension("svg"), chart)?;
        }
        fs::write(page, text)
    };
    write().with_context(failed)
}

/// Replaces what stands between `<!-- MARKER -->` and `<!-- /MARKER -->`.
fn splice(text: &str, marker: &str, content: &str) -> Result<String> {
    let (open, close) = (format!("<!-- {marker} -->"), format!("<!-- /{marker} -->"));
    let (before, rest) = text.split_once(&open).with_context(|| format!("it lacks {open}"))?;
    let (_, after) = rest.split_once(&close).with_context(|| format!("it lacks {close}"))?;
    Ok(format!("{before}{open}\n\n{content}\n{close}{after}"))
}

/// A figure to three significant digits, with commas between thousands.
fn rounded(figure: f64) -> String {
    if figure < 999.5 {
        let decimals = [9.995, 99.95].iter().filter(|&&limit| figure < limit).count();
        return format!("{figure:.decimals$}");
    }
    let unit = 10f64.powf((figure.log10().floor() - 2.0).max(0.0));
    let mut digits = format!("{:.0}", (figure / unit).round() * unit);
    for at in (1..digits.len().saturating_sub(2)).rev().step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

fn with_quartiles(Spread { low, median, high }: Spread) -> String {
    format!("{} ({} to {})", rounded(median), rounded(low), rounded(high))
}

/// `head` is the headings, between bars. All columns but the first are aligned to the right.
fn table(head: &str, lines: impl Iterator<Item = (Row, Vec<String>)>) -> String {
    let rule = "--:|".repeat(head.matches('|').count());
    let lines = lines.map(|(row, cells)| format!("| `{row}` | {} |\n", cells.join(" | ")));
    format!("| {head} |\n|---|{rule}\n{}", lines.collect::<String>())
}

fn setting(results: &Results) -> String {
    let settings: BTreeSet<_> = results.all_rows().map(|(_, figures)| &figures.setting).collect();
    let plain = |text: &str| text.replace(|c: char| c == '`' || c.is_control(), " ");
    settings.iter().map(|setting| format!("Measured on: `{}`.\n", plain(setting))).collect()
}

fn targets(results: &Results) -> String {
    let line = |(row, peer, least): (Row, Program, f64)| {
        let peak = results.get(&row).and_then(|figures| figures.peers.get(&peer));
        let (ratio, verdict) = peak.map_or((NONE.into(), "not measured"), |peak| {
            (with_quartiles(peak.ratio), if peak.ratio.median >= least { "yes" } else { "**no**" })
        });
        (row, vec![peer.name().into(), least.to_string(), ratio, verdict.into()])
    };
    table("Row | Beside | Target | Ratio (quartiles) | Met", TARGETS.into_iter().map(line))
}

fn rates(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let (rate, packets) = (figures.ours.data_per_second.median, row.traffic.packets());
        let cost = figures.ours.ns_per_data / packets;
        let cells = [rate, rate * packets, figures.gbit_per_second(), cost].map(rounded);
        let rest =
            [figures.ours.window.to_string(), percent(figures.load_busy), percent(figures.stolen)];
        (row, [figures.cores.to_string()].into_iter().chain(cells).chain(rest).collect())
    };
    let head = "Row | Cores | Data a second | Packets a second | Gbit/s | ns a packet | Window | Load busy | Stolen";
    table(head, results.rows().map(line))
}

fn peers(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let cell = |peer| {
            figures.peers.get(&peer).map_or(NONE.into(), |peak| {
                format!(
                    "{} (×{})",
                    rounded(peak.data_per_second.median),
                    rounded(peak.ratio.median)
                )
            })
        };
        (row, Program::PEERS.map(cell).into())
    };
    let head = format!("Row | {}", Program::PEERS.map(Program::name).join(" | "));
    table(&head, results.rows().filter(|(_, figures)| !figures.peers.is_empty()).map(line))
}

fn open_loop(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let open = figures.open_loop?;
        let mut cells = vec![rounded(open.lossless_per_second)];
        cells.extend(open.latency_us.map_or([NONE; 3].map(String::from), |us| us.map(rounded)));
        cells.extend([open.flood_offered, open.flood_delivered].map(percent));
        Some((row, cells))
    };
    let head = "Row | Data a second, under 0.1% loss | Median µs | 99% | 99.9% | Flood offered | Delivered";
    table(head, results.rows().filter_map(line))
}

fn pool(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let (ours, lone) = (figures.ours, figures.peers.get(&Program::Lone)?);
        let cells = [ours.data_per_second.median, ours.ns_per_data, lone.ns_per_data].map(rounded);
        Some((row, cells.into_iter().chain([with_quartiles(lone.cost_ratio?)]).collect()))
    };
    let head = "Row | Data a second | ns a request, all members | Lone node | Ratio (quartiles)";
    table(head, results.all_rows().filter_map(line))
}

fn cores(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let cores = |gbit: f64| format!("{:.0}", (gbit / figures.gbit_per_second()).ceil());
        (row, LINE_RATES.map(cores).into())
    };
    let is_shown =
        |row: &Row| matches!(row.face, Face::Memif | Face::UdpOffload) && row.workers == 1;
    let head = format!("Row | {}", LINE_RATES.map(|gbit| format!("{gbit} Gbit/s")).join(" | "));
    table(
        &head,
        results
            .rows()
            .filter(|(row, _)| is_shown(row) && PAYLOADS.contains(&row.payload))
            .map(line),
    )
}

fn peers_chart(results: &Results) -> BarChart {
    let mut rows: Vec<_> = TARGETS.iter().map(|&(row, ..)| row).collect();
    rows.dedup();
    let series = |program: Program| {
        let bar = |row| {
            let peak = results.get(row).and_then(|figures| match program {
                Program::Poolcache => Some(&figures.ours),
                peer => figures.peers.get(&peer),
            });
            Bar { value: peak.map_or(f64::NAN, |peak| peak.data_per_second.median), error: 0.0 }
        };
        BarSeries { name: program.name().into(), bars: rows.iter().map(bar).collect() }
    };
    BarChart {
        title: "One core, beside other programs".into(),
        axis: Axis::log("Data a second"),
        categories: rows.iter().map(Row::to_string).collect(),
        series: [Program::Poolcache].into_iter().chain(Program::PEERS).map(series).collect(),
    }
}

fn bandwidth_chart(results: &Results, traffic: Traffic) -> LineChart {
    let series = |face: Face| {
        let point = |payload| {
            let figures = results.get(&Row::new(face, traffic, payload))?;
            Some(Point::new(payload as f64, figures.gbit_per_second()))
        };
        Series {
            name: face.name().into(),
            points: PAYLOADS.into_iter().filter_map(point).collect(),
        }
    };
    LineChart {
        title: format!("Cache {} on one core", traffic.name()),
        x: Axis::log("Payload, bytes"),
        y: Axis::log("Gbit/s"),
        series: Face::ALL.map(series).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_between_the_markers_changes() {
        let once = splice("a <!-- x -->old<!-- /x --> b", "x", "new\n").unwrap();
        assert_eq!(once, "a <!-- x -->\n\nnew\n\n<!-- /x --> b");
        assert_eq!(splice(&once, "x", "new\n").unwrap(), once);
        assert!(splice("<!-- /x --> <!-- x -->", "x", "").is_err());
    }

    #[test]
    fn figures_keep_three_digits() {
        let figures = [0.456, 9.996, 12.34, 999.4, 999.6, 12_345.0, 123_456.0, 1_234_567.0];
        let shown = ["0.46", "10.0", "12.3", "999", "1,000", "12,300", "123,000", "1,230,000"];
        assert_eq!(figures.map(rounded), shown);
    }
}
