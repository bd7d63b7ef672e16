//! What every log format yields: a row, which becomes the current request or is skipped.

use poolcache_wire::NameBuf;

use super::key;
use crate::diagnostics::Reason;

/// What a format found in one row.
#[derive(Default)]
pub struct Row<'a> {
    pub key: &'a [u8],
    pub size: Option<u64>,
    pub time: Option<f64>,
    pub client: &'a [u8],
}

/// The result of reading one row.
pub enum Outcome {
    Request,
    Skip(Reason),
    End,
}

/// The latest request, in buffers that are reused.
#[derive(Default)]
pub struct CurrentRequest {
    pub name: NameBuf,
    pub size: Option<u64>,
    pub time: Option<f64>,
    pub client: String,
}

impl CurrentRequest {
    #[inline]
    pub fn set(&mut self, row: Result<Row<'_>, Reason>) -> Outcome {
        let row = match row {
            Err(reason) => return Outcome::Skip(reason),
            Ok(row) if row.key.is_empty() => return Outcome::Skip("empty_key"),
            Ok(row) if is_binary(row.key) => return Outcome::Skip("control_bytes"),
            Ok(row) => row,
        };
        key::to_name(row.key, &mut self.name);
        (self.size, self.time) = (row.size, row.time);
        self.client.clear();
        match str::from_utf8(row.client) {
            Ok("" | "-") => {}
            Ok(client) => self.client.push_str(client),
            // Read as Latin-1, which keeps different clients different.
            Err(_) => self.client.extend(row.client.iter().copied().map(char::from)),
        }
        Outcome::Request
    }
}

/// Whether there is a control byte other than white space. The loop has no early exit, so that it
/// vectorises.
pub fn is_binary(text: &[u8]) -> bool {
    text.iter().fold(false, |found, byte| found | matches!(byte, 0..9 | 14..32))
}

/// Whether a line is a comment. `#tag` may be a key, so a comment needs a blank after the `#`.
pub fn is_comment(line: &[u8]) -> bool {
    matches!(
        line,
        [b'#']
            | [b'#', b' ' | b'\t' | b'#', ..]
            | [b'#', b'F', b'i', b'e', b'l', b'd', b's', b':', ..]
    )
}
