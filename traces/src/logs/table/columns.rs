//! Chooses a table's key column and time column, and the unit of its times.

use super::cells::Delimiter;
use super::headers;
use super::layout::{CellKind, Layout};
use crate::Column;
use crate::diagnostics::Diagnostics;
use crate::error::excerpt;
use crate::logs::values;

/// As seconds since 1970 this is in the year 5138; as milliseconds, in 1973.
const TOO_LATE_FOR_SECONDS: f64 = 1e11;

/// The key column: the one asked for, else the one with a usual name, else the only one of URLs.
pub fn key(
    layout: &Layout,
    names: &[String],
    wanted: Option<&Column>,
    diagnostics: &mut Diagnostics,
) -> Result<usize, String> {
    let width = layout.width.max(names.len());
    let named = |wanted: &[&str]| -> Vec<_> {
        (0..names.len()).filter(|&at| wanted.contains(&&*names[at])).collect()
    };
    let candidates = match wanted {
        Some(Column::Number(number)) if number.get() <= width => vec![number.get() - 1],
        Some(Column::Number(number)) => return Err(format!("there is no column {number}")),
        // This happens when R writes row names, which shift every cell one column right of its
        // header.
        _ if layout.is_wider_than_header() => {
            return Err("the key column is ambiguous: the rows have more cells than the header, so give its number".into());
        }
        Some(Column::Header(header)) => match named(&[&headers::normalise(header.as_bytes())]) {
            found if found.is_empty() => return Err(format!("no column is named {header:?}")),
            found => found,
        },
        None if width == 1 => vec![0],
        None => {
            let [usual, possible] = headers::KEYS.map(named);
            let mut urls: Vec<_> =
                (0..width).filter(|&at| layout.holds(at, CellKind::Url)).collect();
            if !usual.is_empty() {
                usual
            } else if !possible.is_empty() {
                // An `id` beside a column of URLs may well number the rows.
                if possible.iter().any(|at| urls.binary_search(at).is_ok()) {
                    urls.clear();
                }
                [possible, urls].concat()
            } else {
                if let [only] = urls[..] {
                    diagnostics.warn("key", || {
                        format!("column {} was taken for the key because it holds URLs; --name-column or --format keys overrides", only + 1)
                    });
                }
                urls
            }
        }
    };
    match candidates[..] {
        [only] => Ok(only),
        [] => {
            Err("the key column is ambiguous: no header has a usual name such as name, url or key"
                .into())
        }
        [a, b, ..] => {
            Err(format!("the key column is ambiguous: it could be column {} or {}", a + 1, b + 1))
        }
    }
}

/// Where the times are, and how their numbers are written.
#[derive(Clone, Copy)]
pub struct TimeColumn {
    pub at: usize,
    /// How many of the column's units make a second.
    pub ticks: f64,
    pub has_decimal_commas: bool,
}

/// Numbers without a unit are seconds, with a warning if the first rows suggest another.
pub fn time(
    layout: &Layout,
    names: &[String],
    diagnostics: &mut Diagnostics,
) -> Option<TimeColumn> {
    let (column, ticks) = headers::find_time(names)?;
    let decimal_comma = layout.delimiter == Delimiter::Byte(b';');
    let cells = layout.rows.iter().map(|row| row.get(column));
    let numbers = cells.filter_map(|cell| Some((cell, values::number(cell, decimal_comma)?)));
    let has_decimal_commas = decimal_comma && numbers.clone().any(|(cell, _)| cell.contains(&b','));
    let found = TimeColumn { at: column, ticks: ticks.unwrap_or(1.0), has_decimal_commas };
    if let (None, Some((first, _))) = (ticks, numbers.clone().next()) {
        let all = |test: fn(f64) -> bool| numbers.clone().all(|(_, number)| test(number));
        let (other, header) = if all(values::is_day_number) {
            ("a spreadsheet's day numbers", "time_days")
        } else if all(|number| number > TOO_LATE_FOR_SECONDS) {
            ("a finer unit", "time_ms, time_us or time_ns")
        } else {
            return Some(found);
        };
        diagnostics.warn("unit", || {
            format!(
                "times such as {} are read as seconds, but look like {other}; name the column \
                 {header} if they are, and time_s if not",
                excerpt(first)
            )
        });
    }
    Some(found)
}
