//! The files of `--out`: tables as CSV, plots as SVG, and one HTML report.

use std::fs;
use std::path::Path;

use poolcache_plot::Report;

use super::{DIMENSIONS, Results, Row, plain};
use crate::measurements::{LINK_COLUMNS, NODE_COLUMNS, Sample};
use crate::metrics::{METRICS, Show};
use crate::{Error, Estimate};

/// Text that a spreadsheet will not take for a formula.
fn text_cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("{guard}{}", plain(text))
}

fn header<'a>(own: &[&str], estimates: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let names = DIMENSIONS.iter().map(|(name, _)| name).chain(own).map(|&name| name.to_owned());
    names
        .chain(estimates.into_iter().flat_map(|key| [key.to_owned(), format!("{key}_ci95")]))
        .collect()
}

fn line(
    row: &Row,
    own: &[String],
    estimates: impl Iterator<Item = Option<Estimate>>,
) -> Vec<String> {
    let texts =
        DIMENSIONS.iter().map(|(_, value)| value(&row.combination)).chain(own.iter().cloned());
    let numbers = estimates
        .flat_map(|e| e.map(|e| [e.mean, e.ci95].map(|n| n.to_string())).unwrap_or_default());
    texts.map(|text| text_cell(&text)).chain(numbers).collect()
}

fn write_csv(
    path: &Path,
    header: Vec<String>,
    lines: impl Iterator<Item = Vec<String>>,
) -> Result<(), Error> {
    let write = || {
        let mut file = csv::Writer::from_path(path)?;
        [header].into_iter().chain(lines).try_for_each(|line| file.write_record(line))?;
        file.flush().map_err(csv::Error::from)
    };
    write().map_err(|why| Error::in_file(path, why))
}

impl Results {
    /// Writes the tables, the plots and `report.html` into `folder`, which is made if need be.
    pub fn write(&self, folder: &Path) -> Result<(), Error> {
        fs::create_dir_all(folder).map_err(|why| Error::in_file(folder, why))?;
        let save = |name: &str, text: &str| {
            let path = folder.join(name);
            fs::write(&path, text).map_err(|why| Error::in_file(&path, why))
        };
        let plan = &self.measurements.plan;
        let mut report = Report::new(&plan.title);
        report.paragraph(&self.summary().join(" ")).list(self.notes());
        report.heading("Results").table(&self.table(&self.metrics(&[Show::Always, Show::IfAny])));
        for metric in self.metrics(&[Show::Always, Show::IfAny, Show::Plotted]) {
            let chart = self.chart(metric);
            save(&format!("{}.svg", metric.key), chart.as_str())?;
            report.figure(&chart);
        }
        if !plan.nodes.is_empty() {
            let drawing = self.drawing();
            save("topology.svg", drawing.as_str())?;
            report.heading("Network").figure(&drawing);
            self.write_loads(folder)?;
        }
        report.heading("Further metrics");
        for metrics in self.metrics(&[Show::Plotted, Show::Listed]).chunks(7) {
            report.table(&self.table(metrics)).paragraph("");
        }
        report.heading("Scenario").listing(&plan.scenario);
        save("report.html", &report.to_html())?;
        save("scenario.toml", &plan.scenario)?;
        save("results.json", &(serde_json::to_string_pretty(self).map_err(Error::new)? + "\n"))?;
        self.write_metrics(folder)
    }

    fn write_metrics(&self, folder: &Path) -> Result<(), Error> {
        let keys = || METRICS.iter().map(|metric| metric.key);
        let means = self
            .rows
            .iter()
            .map(|row| line(row, &[row.runs.to_string()], keys().map(|key| row.get(key))));
        write_csv(&folder.join("results.csv"), header(&["runs"], keys()), means)?;

        let runs = self.rows.iter().enumerate().flat_map(|(place, row)| {
            (1..).zip(self.samples(place)).map(move |(run, sample): (u32, _)| {
                let mut cells = line(row, &[run.to_string()], [].into_iter());
                cells
                    .extend(keys().map(|key| {
                        sample.metrics.get(key).map(f64::to_string).unwrap_or_default()
                    }));
                cells
            })
        });
        let own: Vec<&str> = ["run"].into_iter().chain(keys()).collect();
        write_csv(&folder.join("runs.csv"), header(&own, []), runs)
    }

    fn write_loads(&self, folder: &Path) -> Result<(), Error> {
        let plan = &self.measurements.plan;
        let nodes = plan.nodes.iter().map(|node| {
            let pool = node.pool.as_ref().map(|(_, name)| name.clone()).unwrap_or_default();
            let label = node.label.clone().unwrap_or_default();
            vec![node.name.clone(), label, format!("{:?}", node.role).to_lowercase(), pool]
        });
        let names = header(&["node", "label", "role", "pool"], NODE_COLUMNS);
        write_csv(
            &folder.join("nodes.csv"),
            names,
            self.loads(&nodes.collect::<Vec<_>>(), |run| &run.nodes),
        )?;

        let name =
            |node: usize| plan.nodes.get(node).map(|node| node.name.clone()).unwrap_or_default();
        let links: Vec<_> = plan.links.iter().map(|&(a, b)| vec![name(a), name(b)]).collect();
        let names = header(&["from", "to"], LINK_COLUMNS);
        write_csv(&folder.join("links.csv"), names, self.loads(&links, |run| &run.links))
    }

    /// A line for each combination and each of `things`, with the means of its `counts`.
    fn loads<const N: usize>(
        &self,
        things: &[Vec<String>],
        counts: fn(&Sample) -> &Vec<[u64; N]>,
    ) -> impl Iterator<Item = Vec<String>> {
        self.rows.iter().enumerate().flat_map(move |(place, row)| {
            things.iter().enumerate().map(move |(thing, own)| {
                let runs = || self.samples(place).filter_map(|run| counts(run).get(thing));
                line(
                    row,
                    own,
                    (0..N).map(|column| Estimate::of(runs().map(|run| run[column] as f64))),
                )
            })
        })
    }
}
