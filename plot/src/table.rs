//! A table, for a page or a terminal.

use std::fmt;

use crate::plain;

/// Rows of text under a header. Columns of numbers are set to the right.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    /// The names of the columns.
    pub header: Vec<String>,
    /// The cells, row by row.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// Whether a column holds numbers, or dashes in place of them.
    pub(crate) fn is_numeric(&self, column: usize) -> bool {
        let number = |cell: &String| cell.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        self.rows.iter().filter_map(|row| row.get(column)).all(number)
    }
}

/// Aligned columns.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = || [&self.header].into_iter().chain(&self.rows);
        let column = |at: usize| {
            let widths = lines().filter_map(|line| Some(line.get(at)?.chars().count()));
            (widths.max().unwrap_or(0), self.is_numeric(at))
        };
        let columns: Vec<(usize, bool)> = (0..self.header.len()).map(column).collect();
        let cell = |(text, &(width, is_numeric)): (&String, &(usize, bool))| {
            let padding = " ".repeat(width - text.chars().count());
            if is_numeric { padding + &plain(text) } else { plain(text) + &padding }
        };
        lines().try_for_each(|line| {
            let cells: Vec<String> = line.iter().zip(&columns).map(cell).collect();
            writeln!(f, "{}", cells.join("  ").trim_end())
        })
    }
}
