//! Writes results as Markdown tables between the markers of the performance page and the README,
//! and as plots beside the page.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use poolcache_plot::{Axis, Bar, BarChart, BarSeries, LineChart, Point, Series};

use crate::results::{Figures, Results, Spread};
use crate::row::{Face, MemberPath, PAYLOADS, Program, Row, TARGETS, Traffic};

const NONE: &str = "–";
const LINE_RATES: [f64; 3] = [10.0, 25.0, 100.0];
/// The closed loop's window, unless a program loses packets at it.
const USUAL_WINDOW: usize = 256;
const HEADLINES: &str = "headlines";

/// Rewrites the page and its plots, and the README above the page's folder if that has the marker.
pub fn update(page: &Path, results: &Results) -> Result<()> {
    let failed = || format!("cannot update {}", page.display());
    let text = fs::read_to_string(page).with_context(failed)?;
    let text = with_tables(text, results).with_context(failed)?;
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
    write().with_context(failed)?;
    update_readme(&page.with_file_name("..").join("README.md"), results)
}

fn update_readme(readme: &Path, results: &Results) -> Result<()> {
    let text = fs::read_to_string(readme).unwrap_or_default();
    let Ok(text) = splice(&text, HEADLINES, &headlines(results)) else { return Ok(()) };
    fs::write(readme, text).with_context(|| format!("cannot update {}", readme.display()))
}

fn with_tables(page: String, results: &Results) -> Result<String> {
    let tables = [
        ("setting", setting(results)),
        ("targets", targets(results)),
        ("rates", rates(results)),
        ("open-loop", open_loop(results)),
        ("pool", pool(results)),
        ("cores", cores(results)),
    ];
    tables.iter().try_fold(page, |page, (marker, table)| splice(&page, marker, table))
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

/// The README's table. A figure that was not measured is left out.
fn headlines(results: &Results) -> String {
    use crate::row::{Face::*, Traffic::*};

    let rate = |row: Row| {
        Some(format!("{} a second", rounded(results.get(&row)?.ours.data_per_second.median)))
    };
    let beside_nfd = |row: Row| {
        let ratio = results.get(&row)?.peers.get(&Program::Nfd)?.ratio.median;
        let target = TARGETS.iter().find(|target| (target.0, target.1) == (row, Program::Nfd));
        let note = match target {
            Some((.., least)) if ratio < *least => format!("; the target of {least} is missed"),
            _ => String::new(),
        };
        Some(format!("{} times NFD's rate{note}", rounded(ratio)))
    };
    let pool_cost = |face| {
        let row = Row { pool: Some(MemberPath::Loopback), ..Row::new(face, Hits, 100) };
        let ratio = results.get(&row)?.peers.get(&Program::Lone)?.cost_ratio?.median;
        Some(format!("{} times a single node's CPU time", rounded(ratio)))
    };
    let lines = [
        ("Hits of 100 bytes over shared memory (memif)", rate(Row::new(Memif, Hits, 100))),
        ("Misses of 100 bytes over UDP", beside_nfd(Row::new(Udp, Misses, 100))),
        ("The same with segmentation offload", beside_nfd(Row::new(UdpOffload, Misses, 100))),
        ("Hits of 8,000 bytes over the Unix socket", beside_nfd(Row::new(Unix, Hits, 8000))),
        ("A hit of 100 bytes in a pool of four, over UDP", pool_cost(Udp)),
        ("The same with segmentation offload", pool_cost(UdpOffload)),
    ];
    let lines = lines.iter().filter_map(|(what, figure)| Some((what, figure.as_ref()?)));
    let lines: String = lines.map(|(what, figure)| format!("| {what} | {figure} |\n")).collect();
    format!("| What | Measured |\n|---|---|\n{lines}")
}

fn setting(results: &Results) -> String {
    let figures = || results.all_rows().map(|(_, figures)| figures);
    let settings: BTreeSet<_> = figures().map(|figures| &figures.setting).collect();
    let plain = |text: &str| text.replace(|c: char| c == '`' || c.is_control(), " ");
    let settings: String =
        settings.iter().map(|setting| format!("Measured on: `{}`.\n", plain(setting))).collect();
    let stolen = percent(figures().map(|figures| figures.stolen).fold(0.0, f64::max));
    format!("{settings}Time stolen by the hypervisor, in the worst row: {stolen}.\n")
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
        let Figures { ours, cores, .. } = *figures;
        let mut rate = rounded(ours.data_per_second.median);
        if cores > 1 {
            rate += &format!(" on {cores} cores");
        }
        if ours.window != USUAL_WINDOW {
            rate += &format!(" (window {})", ours.window);
        }
        let cost = rounded(ours.ns_per_data / row.traffic.packets());
        let ratios = Program::PEERS.iter().filter_map(|peer| {
            Some(format!("{} ×{}", peer.name(), rounded(figures.peers.get(peer)?.ratio.median)))
        });
        let ratios = Vec::from_iter(ratios).join(", ");
        (
            row,
            vec![
                rate,
                rounded(figures.gbit_per_second()),
                cost,
                percent(figures.load_busy),
                ratios,
            ],
        )
    };
    let head = "Row | Data a second | Gbit/s | ns a packet | Load busy | Ratio to others";
    table(head, results.rows().map(line))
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
    // Workers that share a core wait for each other's time slices, so their latency says nothing.
    let rows = results.rows().filter(|(row, figures)| row.workers <= figures.cores);
    table(head, rows.filter_map(line))
}

fn pool(results: &Results) -> String {
    let line = |(row, figures): (Row, &Figures)| {
        let (ours, lone) = (figures.ours, figures.peers.get(&Program::Lone)?);
        let cells = [ours.data_per_second.median, ours.ns_per_data, lone.ns_per_data].map(rounded);
        Some((row, cells.into_iter().chain([with_quartiles(lone.cost_ratio?)]).collect()))
    };
    let head = "Row | Data a second | ns a request, all members | Single node | Ratio (quartiles)";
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
    fn the_readme_and_the_performance_page_show_the_committed_results() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let results = Results::read(&root.join("docs/figures/performance/results.json")).unwrap();
        let [readme, page] = ["README.md", "docs/performance.md"]
            .map(|file| fs::read_to_string(root.join(file)).unwrap());
        let cure = "is out of date; docs/performance.md has the command that rewrites it";
        let headlines = headlines(&results);
        assert!(splice(&readme, HEADLINES, &headlines).unwrap() == readme, "the README {cure}");
        assert!(with_tables(page.clone(), &results).unwrap() == page, "the page {cure}");
    }

    #[test]
    fn figures_keep_three_digits() {
        let figures = [0.456, 9.996, 12.34, 999.4, 999.6, 12_345.0, 123_456.0, 1_234_567.0];
        let shown = ["0.46", "10.0", "12.3", "999", "1,000", "12,300", "123,000", "1,230,000"];
        assert_eq!(figures.map(rounded), shown);
    }
}
