//! Results as CSV.

use std::path::Path;

use poolcache_text::plain;

use super::tables::DIMENSIONS;
use super::{Results, Row};
use crate::metrics::METRICS;
use crate::sweep::measurements::{LINK_COLUMNS, NODE_COLUMNS, Sample};
use crate::{Error, Estimate};

/// Escapes text so that no spreadsheet takes it for a formula, even one that splits lines at
/// semicolons.
fn text_cell(text: &str) -> String {
    let guarded = |part: &str| {
        let is_formula = part
            .trim_start_matches(|c: char| c.is_whitespace() || c == '"')
            .starts_with(['=', '+', '-', '@']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    plain(text).split(';').map(guarded).collect::<Vec<_>>().join(";")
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
    pub(super) fn write_metrics(&self, folder: &Path) -> Result<(), Error> {
        let keys = || METRICS.iter().map(|metric| metric.key);
        let means = self
            .rows
            .iter()
            .map(|row| line(row, &[row.runs.to_string()], keys().map(|key| row.get(key))));
        write_csv(&folder.join("results.csv"), header(&["runs"], keys()), means)?;

        let runs = self.rows.iter().zip(&self.indices).flat_map(|(row, &index)| {
            self.measurements.runs_of(index).map(move |(run, sample)| {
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

    pub(super) fn write_loads(&self, folder: &Path) -> Result<(), Error> {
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

    /// A line for each combination and each of `items`, with the means of its `counts`.
    fn loads<const N: usize>(
        &self,
        items: &[Vec<String>],
        counts: fn(&Sample) -> &Vec<[u64; N]>,
    ) -> impl Iterator<Item = Vec<String>> {
        self.rows.iter().zip(&self.indices).flat_map(move |(row, &index)| {
            items.iter().enumerate().map(move |(item, own)| {
                let runs = || {
                    self.measurements.runs_of(index).filter_map(|(_, run)| counts(run).get(item))
                };
                line(
                    row,
                    own,
                    (0..N).map(|column| Estimate::of(runs().map(|run| run[column] as f64))),
                )
            })
        })
    }
}
