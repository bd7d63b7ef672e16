//! Reads request logs that are tables, with or without a header.

pub(super) mod cells;
mod columns;
mod headers;
mod layout;

pub use self::cells::{Cells, Delimiter};
use self::columns::TimeColumn;
use self::layout::Layout;
use super::row::Row;
use super::values;
use crate::diagnostics::{Diagnostics, Reason};
use crate::error::excerpt;
use crate::text::{Lines, MAX_LINE};
use crate::{Column, Error, Format, Options};

/// The most line breaks inside the quoted cells of one row.
const MAX_BREAKS: usize = 32;

pub struct Table {
    delimiter: Delimiter,
    header: Option<Cells>,
    key: usize,
    size: Option<usize>,
    time: Option<TimeColumn>,
    /// The date, for a time column that holds only the time of day.
    day: Option<usize>,
    client: Option<usize>,
    /// A row with fewer cells than this is incomplete.
    min_width: usize,
    /// A row with more cells than this has a delimiter inside a cell, which may have moved the key.
    max_width: usize,
    needs_size: bool,
    cells: Cells,
    joined: Vec<u8>,
}

impl Table {
    /// Recognises the table in the sample, or returns `None` if each line is one key. Also returns
    /// the number of lines before the first row.
    pub fn recognise(
        sample: &[&[u8]],
        options: &Options,
        diagnostics: &mut Diagnostics,
    ) -> Result<(Option<Self>, usize), String> {
        let wanted = match &options.name_column {
            Some(Column::Header(header)) => Some(headers::normalise(header.as_bytes())),
            _ => None,
        };
        let layout = Layout::find(sample, wanted.as_deref());
        let preamble = layout.title + usize::from(layout.header.is_some());
        if layout.title > 0 {
            diagnostics.warn("title", || {
                format!(
                    "{} line(s) from {} on were taken for a title",
                    layout.title,
                    excerpt(sample[0])
                )
            });
        }
        let is_list = layout.delimiter == Delimiter::None && layout.header.is_none();
        if is_list && options.name_column.is_none() && options.format != Some(Format::Table) {
            return Ok((None, preamble));
        }
        let names = layout.header.as_ref().map(layout::normalised_names).unwrap_or_default();
        let key = columns::key(&layout, &names, options.name_column.as_ref(), diagnostics).map_err(|cause| {
            let first = layout.header.iter().chain(&layout.rows).take(1).flat_map(Cells::iter);
            let columns: Vec<_> = (1..=20).zip(first).map(|(at, cell)| format!("{at} {}", excerpt(cell))).collect();
            format!(
                "{cause}; choose one with --name-column (a header, or a number from 1), or give \
                 --format keys if each whole line is a key. The columns are {}",
                columns.join(", ")
            )
        })?;
        let (size, client) =
            (headers::find(&names, headers::SIZES), headers::find(&names, headers::CLIENTS));
        let time = columns::time(&layout, &names, diagnostics);
        let last_used = [size, client, time.map(|time| time.at)]
            .into_iter()
            .flatten()
            .fold(key.max(1), usize::max);
        let width = layout.width.max(names.len());
        let has_free_text = layout.delimiter == Delimiter::Blanks && key + 1 < width;
        let table = Self {
            delimiter: layout.delimiter,
            header: layout.header,
            key,
            size,
            time,
            day: headers::find(&names, &["date", "day"]),
            client,
            min_width: (last_used + 1).min(layout.width).max(key + 1),
            max_width: if has_free_text { usize::MAX } else { width },
            needs_size: options.segment.is_some(),
            cells: Cells::default(),
            joined: Vec::new(),
        };
        Ok((Some(table), preamble))
    }

    /// Reads the row that starts on the current line.
    pub fn read(
        &mut self,
        lines: &mut Lines,
        diagnostics: &mut Diagnostics,
    ) -> Result<Result<Row<'_>, Reason>, Error> {
        if self.cells.split(lines.current(), self.delimiter).is_err() && !self.join_lines(lines)? {
            return Ok(Err("unclosed_quote"));
        }
        Ok(self.row(lines, diagnostics))
    }

    /// Joins the following lines to this one, if they close the open quote and make a whole row.
    #[cold]
    fn join_lines(&mut self, lines: &mut Lines) -> Result<bool, Error> {
        self.joined.clear();
        self.joined.extend_from_slice(lines.current());
        // The line that closes the cell has an odd number of quotes. Finding it first means that
        // the row is split only once more.
        let closes = |line: &[u8]| {
            self.joined.push(b'\n');
            self.joined.extend_from_slice(line);
            memchr::memchr_iter(b'"', line).count() % 2 == 1
        };
        let Some(breaks) = lines.preview(MAX_LINE)?.take(MAX_BREAKS).position(closes) else {
            return Ok(false);
        };
        let is_row = self.cells.split(&self.joined, self.delimiter).is_ok()
            && (self.min_width..=self.max_width).contains(&self.cells.len())
            && !self.cells.iter().any(|cell| cell.starts_with(b"\"") && cell.contains(&b'\n'))
            && !self.cells.get(self.key).contains(&b'\n');
        if !is_row {
            return Ok(false);
        }
        for _ in 0..=breaks {
            lines.step()?;
        }
        Ok(true)
    }

    fn row(&self, lines: &Lines, diagnostics: &mut Diagnostics) -> Result<Row<'_>, Reason> {
        let cells = &self.cells;
        if cells.len() < self.min_width {
            return Err("too_few_columns");
        }
        if (self.max_width..cells.len()).any(|at| !cells.get(at).is_empty()) {
            return Err("too_many_columns");
        }
        let key = cells.get(self.key);
        if let Some(header) = &self.header
            && header.len() > 1
            && key.eq_ignore_ascii_case(header.get(self.key))
            && header.iter().zip(cells.iter()).all(|(name, cell)| name.eq_ignore_ascii_case(cell))
        {
            return Err("repeated_header");
        }
        if key == b"-" {
            return Err("empty_key");
        } else if self.key != 0
            && self.client != Some(0)
            && cells.get(0).eq_ignore_ascii_case(b"total")
        {
            return Err("total_row");
        }
        let mut unreadable = |what: &'static str, cell: &[u8]| {
            diagnostics.warn(what, || {
                let (place, cell) = (lines.place(), excerpt(cell));
                format!(
                    "{place}: cannot read the {what} {cell}; such requests count, without a {what}"
                )
            });
        };
        let cell = |column: Option<usize>| column.map_or(&[][..], |at| cells.get(at));
        let size_cell = cell(self.size);
        let decimal_comma = self.delimiter == Delimiter::Byte(b';');
        let size = values::size(size_cell, decimal_comma);
        if self.size.is_some() && size.is_none() && !values::is_absent(size_cell) {
            if self.needs_size {
                return Err("unreadable_size");
            }
            unreadable("size", size_cell);
        }
        let time = self.time.and_then(|TimeColumn { at, ticks, has_decimal_commas }| {
            let cell = cells.get(at);
            let number = match values::integer(cell) {
                Some(whole) => Some(whole as f64),
                None if has_decimal_commas => values::number_with_decimal_comma(cell),
                None => values::number(cell, decimal_comma),
            };
            let time = number.map(|number| number / ticks).or_else(|| values::date(cell));
            let time = time.or_else(|| values::date_and_time(cells.get(self.day?), cell));
            if time.is_none() && !values::is_absent(cell) {
                unreadable("time", cell);
            }
            time
        });
        Ok(Row { key, size, time, client: cell(self.client) })
    }

    pub fn has_sizes(&self) -> bool {
        self.size.is_some()
    }

    pub fn description(&self) -> String {
        let header = self.header.as_ref().map(|header| excerpt(header.get(self.key)));
        let header = header.as_deref().unwrap_or("no header");
        format!("{} table, key in column {} ({header})", self.delimiter.adjective(), self.key + 1)
    }
}
