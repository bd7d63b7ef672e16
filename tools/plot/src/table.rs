//! A table, for a page or a terminal.

use std::fmt;

use poolcache_text::{columns, plain};

/// Rows of text under a header. Columns of numbers are right-aligned.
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

/// Prints the table in aligned columns.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = [&self.header].into_iter().chain(&self.rows);
        let lines = Vec::from_iter(lines.map(|line| line.iter().map(|cell| plain(cell)).collect()));
        f.write_str(&columns(&lines, |at| self.is_numeric(at)))
    }
}
