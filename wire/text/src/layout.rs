//! Fits text of any length on a screen.

/// A longer cell does not widen its column.
const MAX_COLUMN: usize = 200;
const MAX_MESSAGE_BYTES: usize = 440;

/// Aligns cells in lines: to the right in the columns for which `is_right` holds, else to the left.
pub fn columns(rows: &[Vec<String>], is_right: impl Fn(usize) -> bool) -> String {
    let layout = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        let width = cells.map(|cell| cell.chars().count().min(MAX_COLUMN)).max()?;
        Some((width, is_right(column)))
    };
    let layouts = Vec::from_iter((0..).map_while(layout));
    let pad = |(cell, &(width, is_right)): (&String, &(usize, bool))| {
        if is_right { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
    };
    let line = |row: &Vec<String>| Vec::from_iter(row.iter().zip(&layouts).map(pad)).join("  ");
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

/// Cuts the middle out of a long error message, which may quote a value of any length. The start
/// and the end, which says what to do, remain.
pub fn shortened(message: impl Into<String>) -> String {
    let mut message = message.into();
    if message.len() > MAX_MESSAGE_BYTES {
        let [from, to] = [MAX_MESSAGE_BYTES / 2, message.len() - MAX_MESSAGE_BYTES / 2]
            .map(|at| message.floor_char_boundary(at));
        message.replace_range(from..to, "...");
    }
    message
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_as_wide_as_their_characters() {
        let rows = [vec!["é".into(), "1".into()], vec!["abc".into(), "100".into(), "x".into()]];
        assert_eq!(columns(&rows, |at| at == 1), "é      1\nabc  100  x\n");
    }

    #[test]
    fn a_long_message_keeps_both_ends() {
        let short = shortened(format!("cause {} advice", "€".repeat(10_000)));
        assert!(short.starts_with("cause €") && short.ends_with("€ advice") && short.len() < 450);
        assert_eq!(shortened("cause"), "cause");
    }
}
