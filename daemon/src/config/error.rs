//! Errors that point at the line of the file, and suggest what was meant.

use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use super::file::File;

/// Where each kind of table is, and a start that makes it valid but for its keys.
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

/// A wrong setting: where it is, what is wrong and, where there is one, the cure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    place: String,
    cause: String,
    excerpt: Option<String>,
}

impl std::error::Error for ConfigError {}

impl Display for ConfigError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", plain(&self.place), plain(&self.cause))?;
        self.excerpt.iter().try_for_each(|line| write!(f, "\n    {}", plain(line)))
    }
}

fn plain(text: &str) -> String {
    text.replace('\t', " ").replace(char::is_control, "\u{fffd}")
}

impl ConfigError {
    /// An error in a flag, or in a file as a whole.
    pub(super) fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), cause: cause.to_string(), excerpt: None }
    }
}

/// The text of a configuration file, for pointing into.
pub(super) struct Text {
    pub path: String,
    pub text: String,
}

impl Text {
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
        // A log is read by more people than the file is.
        let shown = !line.trim().is_empty() && line.len() <= 200 && !may_hold_secret(&line);
        ConfigError { excerpt: shown.then(|| line.trim().into()), ..ConfigError::new(place, cause) }
    }

    pub fn explain(&self, error: &toml::de::Error) -> ConfigError {
        let message = error.message().trim().replace('\n', "; ");
        let words: Vec<_> = message.split('`').skip(1).step_by(2).collect();
        let cause = match words.split_first() {
            Some((key, known)) if message.starts_with("unknown field") => {
                match (table_of(key), nearest(key, known)) {
                    (Some(""), _) => {
                        format!("`{key}` belongs at the top of the file, before any [table]")
                    }
                    (Some(table), _) => format!("`{key}` belongs under {table}"),
                    (None, Some(meant)) => format!("unknown key `{key}`; did you mean `{meant}`?"),
                    (None, None) => message.replacen("field", "key", 1),
                }
            }
            Some((value, known)) if message.starts_with("unknown variant") => {
                match nearest(value, known) {
                    Some(meant) => format!("unknown value `{value}`; did you mean `{meant}`?"),
                    None => message.replacen("variant", "value", 1),
                }
            }
            _ => message.replacen("missing field", "missing key", 1),
        };
        self.error(error.span().unwrap_or(0..0), cause)
    }
}

fn may_hold_secret(line: &str) -> bool {
    let key = line.split('=').next().unwrap_or_default().trim();
    line.contains("secret") || nearest(key, &["secret", "other_secret"]).is_some()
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

/// The known word that `word` is most likely a slip for.
fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let scored =
        known.iter().map(|known| (strsim::jaro_winkler(&word.to_lowercase(), known), *known));
    scored
        .filter(|(score, _)| *score > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, known)| known)
}
