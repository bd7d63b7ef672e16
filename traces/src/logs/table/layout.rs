//! Finds a table's delimiter, header and first row in the first lines of a file.

use super::cells::{Cells, Delimiter};
use super::headers;
use crate::logs::row::is_comment;
use crate::logs::{key, values};

/// How far down a header is looked for, in lines that are not blank.
const MAX_TITLE_LINES: usize = 32;

/// What a cell holds.
#[derive(Clone, Copy, PartialEq)]
pub enum CellKind {
    Word,
    Number,
    Url,
}

impl CellKind {
    fn of(cell: &[u8]) -> Self {
        if key::is_url(cell) {
            Self::Url
        } else if values::number(cell, true).or_else(|| values::date(cell)).is_some() {
            Self::Number
        } else {
            Self::Word
        }
    }
}

/// One interpretation of the sample: its delimiter, header and rows.
pub struct Layout {
    pub delimiter: Delimiter,
    pub header: Option<Cells>,
    /// The number of lines above the header or the first row.
    pub title: usize,
    /// The usual number of cells in a row.
    pub width: usize,
    pub rows: Vec<Cells>,
}

impl Layout {
    /// `wanted` is the header of the key column, if the user gave one.
    pub fn find(sample: &[&[u8]], wanted: Option<&str>) -> Self {
        let names_key = |names: &[String]| match wanted {
            Some(wanted) => names.iter().any(|name| name == wanted),
            None => headers::has_key(names),
        };
        let splits = Delimiter::ALL.map(|delimiter| SplitSample::new(sample, delimiter));
        let whole_lines = SplitSample::new(sample, Delimiter::None);
        let best = |layouts: &mut dyn Iterator<Item = Self>| {
            layouts.reduce(|best, next| if next.score() > best.score() { next } else { best })
        };
        best(&mut splits.iter().filter_map(|split| split.under_header(&names_key)))
            .or_else(|| whole_lines.under_header(&names_key))
            .or_else(|| best(&mut splits.iter().filter_map(SplitSample::by_shape)))
            .unwrap_or_else(|| whole_lines.list())
    }

    /// The percentage of rows that are as wide as the header, or as most rows. Blanks also stand
    /// inside cells, as in a date, so they count for less.
    fn score(&self) -> usize {
        let width = self.header.as_ref().map_or(self.width, Cells::len);
        let agreeing = self.rows.iter().filter(|row| row.len() == width).count();
        let weight = if self.delimiter == Delimiter::Blanks { 70 } else { 100 };
        weight * (agreeing + 1) / (self.rows.len() + 1)
    }

    /// Whether most rows have a value beyond the last header.
    pub fn is_wider_than_header(&self) -> bool {
        let Some(header) = &self.header else { return false };
        let is_wider = |row: &&Cells| row.iter().skip(header.len()).any(|cell| !cell.is_empty());
        self.rows.iter().filter(is_wider).count() * 2 > self.rows.len()
    }

    /// Whether most rows hold this kind of value in a column.
    pub fn holds(&self, column: usize, kind: CellKind) -> bool {
        self.rows.iter().filter(|row| CellKind::of(row.get(column)) == kind).count() * 2
            > self.rows.len()
    }
}

pub fn normalised_names(header: &Cells) -> Vec<String> {
    header.iter().map(headers::normalise).collect()
}

/// The sample, cut at one delimiter.
struct SplitSample<'a> {
    sample: &'a [&'a [u8]],
    delimiter: Delimiter,
    lines: Vec<Cells>,
}

impl<'a> SplitSample<'a> {
    fn new(sample: &'a [&'a [u8]], delimiter: Delimiter) -> Self {
        let cut = |line: &&[u8]| {
            // A header may be written as a comment.
            let line =
                line.strip_prefix(b"#Fields:").or_else(|| line.strip_prefix(b"# ")).unwrap_or(line);
            let mut cells = Cells::default();
            cells.split(line, delimiter).map(|()| cells).unwrap_or_default()
        };
        Self { sample, delimiter, lines: sample.iter().map(cut).collect() }
    }

    fn layout(&self, title: usize, has_header: bool) -> Layout {
        let below = self.lines.iter().zip(self.sample).skip(title + usize::from(has_header));
        let rows: Vec<_> =
            below.filter(|(_, line)| !is_comment(line)).map(|(row, _)| row.clone()).collect();
        let header = has_header.then(|| self.lines[title].clone());
        let header_width = header.as_ref().map(Cells::len);
        let votes = |&width: &usize| {
            (
                rows.iter().filter(|row| row.len() == width).count(),
                Some(width) == header_width,
                width,
            )
        };
        let width = rows.iter().map(Cells::len).max_by_key(votes).or(header_width).unwrap_or(1);
        Layout { delimiter: self.delimiter, header, title, width, rows }
    }

    /// The layout whose header is the first line that names the key column and looks like a header.
    /// A line that is as wide as the rows is preferred. Later such lines are the headers of
    /// concatenated files.
    fn under_header(&self, names_key: &impl Fn(&[String]) -> bool) -> Option<Layout> {
        let shape = |index: usize| {
            self.lines.get(index).map(|row| row.iter().map(CellKind::of).collect::<Vec<_>>())
        };
        let candidates = self.lines.iter().enumerate().take(MAX_TITLE_LINES + 1);
        let layouts = candidates.filter_map(|(index, header)| {
            if !names_key(&normalised_names(header))
                || header.iter().any(|cell| CellKind::of(cell) != CellKind::Word)
            {
                return None;
            }
            let layout = self.layout(index, true);
            let is_header = if self.delimiter == Delimiter::None {
                // In a list of keys, `name` or `/name` further down is just another key.
                self.sample[..index].iter().all(|line| is_prose(line))
            } else {
                let is_among_rows = index > 0
                    && !is_comment(self.sample[index - 1])
                    && shape(index - 1) == shape(index + 1)
                    && shape(0) == shape(index + 1);
                let wide_rows = layout.rows.iter().filter(|row| row.len() > 1).count();
                let fits = match self.delimiter {
                    Delimiter::Blanks => layout.width == header.len(),
                    _ => wide_rows * 3 >= layout.rows.len(),
                };
                header.len() > 1 && fits && !is_among_rows
            };
            is_header.then_some((header.len() != layout.width, layout))
        });
        layouts.min_by_key(|(differs_in_width, _)| *differs_in_width).map(|(_, layout)| layout)
    }

    /// A table whose key column has no usual name. Its first row is a header if it has other usual
    /// names, or words above numbers or URLs.
    fn by_shape(&self) -> Option<Layout> {
        let all = self.layout(0, false);
        let wide_rows = all.rows.iter().filter(|row| row.len() > 1).count();
        if wide_rows * 2 <= all.rows.len() || all.width < 2 {
            return None;
        }
        let is_row = |(row, line): (&Cells, &&[u8])| {
            let filled = row.iter().filter(|cell| !cell.is_empty()).count();
            !is_comment(line)
                && (row.len() == all.width && filled > 1
                    || row.iter().any(|cell| CellKind::of(cell) == CellKind::Url))
        };
        let title =
            self.lines.iter().zip(self.sample).take(MAX_TITLE_LINES).position(is_row).unwrap_or(0);
        let headed = self.layout(title, true);
        let first = &self.lines[title];
        let is_header = first.iter().all(|cell| CellKind::of(cell) == CellKind::Word)
            && (headers::has_any(&normalised_names(first))
                || (0..first.len()).any(|at| {
                    headed.holds(at, CellKind::Number) || headed.holds(at, CellKind::Url)
                }));
        Some(if is_header { headed } else { self.layout(title, false) })
    }

    /// The layout of a list with one key a line. Leading lines of prose are a title if keys without
    /// blanks follow.
    fn list(&self) -> Layout {
        let title = self.sample.iter().take_while(|line| is_prose(line)).count();
        let is_title = title <= MAX_TITLE_LINES && title < self.sample.len();
        self.layout(if is_title { title } else { 0 }, false)
    }
}

fn is_prose(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let text = line.strip_prefix(b"\"").unwrap_or(line);
    is_comment(line) || line.starts_with(b"sep=") || text.contains(&b' ') && !key::is_url(text)
}
