//! Errors that point at the line of the file, and suggest what was meant.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use poolcache_text::{UnknownName, escaped, shortened};

use super::file::File;

/// The header of every table. The top level has none.
const TABLES: [&str; 14] = [
    "",
    "[cache]",
    "[faces]",
    "[management]",
    "[log]",
    "[node]",
    "[pool]",
    "[[route]]",
    "[[strategy]]",
    "[[pool.members]]",
    "[[node.neighbours]]",
    "[faces.limits]",
    "[iot]",
    "[[iot.sensors]]",
];

/// A wrong setting: where it is, what is wrong and, if known, how to fix it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    place: String,
    cause: String,
    excerpt: Option<String>,
}

impl std::error::Error for ConfigError {}

impl Display for ConfigError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", escaped(&self.place), escaped(&self.cause))?;
        self.excerpt.iter().try_for_each(|line| write!(f, "\n    {}", escaped(line)))
    }
}

impl ConfigError {
    /// An error in a flag, or in a file as a whole.
    pub(super) fn new(place: impl Display, cause: impl Display) -> Self {
        let cause = cause.to_string();
        Self { place: place.to_string(), cause: shortened(cause), excerpt: None }
    }
}

/// The text of a configuration file. The checks are its methods, so that errors can quote a line.
pub(super) struct ConfigText {
    pub path: String,
    pub text: String,
}

impl ConfigText {
    pub fn error(&self, span: Range<usize>, cause: impl Display) -> ConfigError {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(span.start));
        let start = before.rsplit('\n').next().unwrap_or_default();
        let line = format!("{start}{}", after.lines().next().unwrap_or_default());
        let place = format!(
            "{}:{}:{}",
            self.path,
            before.matches('\n').count() + 1,
            start.chars().count() + 1
        );
        // Secrets are never quoted: more people can read the log than the file.
        let shown = !line.trim().is_empty() && line.len() <= 200 && !may_hold_secret(before, &line);
        ConfigError { excerpt: shown.then(|| line.trim().into()), ..ConfigError::new(place, cause) }
    }

    pub fn explain(&self, error: &toml::de::Error) -> ConfigError {
        let message = error.message().trim().replace('\n', "; ");
        let words: Vec<_> = message.split('`').skip(1).step_by(2).collect();
        let cause = match words.split_first() {
            Some((key, known)) if message.starts_with("unknown field") => match table_of(key) {
                Some("") => format!("`{key}` belongs at the top of the file, before any [table]"),
                Some(table) => format!("`{key}` belongs under {table}"),
                None => UnknownName::new("key", key, known.iter().copied()).to_string(),
            },
            Some((value, known)) if message.starts_with("unknown variant") => {
                UnknownName::new("value", value, known.iter().copied()).to_string()
            }
            _ => message.replacen("missing field", "missing key", 1),
        };
        self.error(error.span().unwrap_or(0..0), cause)
    }
}

/// Whether `line`, which follows `before`, could show the secret, perhaps under a misspelt key.
fn may_hold_secret(before: &str, line: &str) -> bool {
    let table = before.lines().map(str::trim).rfind(|line| line.starts_with('['));
    line.contains("secret")
        || line.trim_start().starts_with("pool")
        || table.is_some_and(|table| table.contains("pool"))
}

/// The table that has this key, if only one has.
fn table_of(key: &str) -> Option<&'static str> {
    let has_key = |table: &&str| {
        let trial = toml::from_str::<File>(&format!("{table}\n{key:?} = 0"));
        !trial.is_err_and(|error| {
            error.message().starts_with("unknown field") || error.message().contains("escape")
        })
    };
    let mut tables = TABLES.into_iter().filter(has_key);
    tables.next().filter(|_| tables.next().is_none())
}
