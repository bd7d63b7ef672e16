//! What can be wrong with a map, and the wording for a misspelt name.

/// A map that cannot be read, generated or used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct Error {
    /// The line of the file, from 1.
    pub line: Option<usize>,
    /// The cause and, where there is one, the cure.
    pub message: String,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    pub(crate) fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }
}

/// Says that `name` is not a known `what`, and which of the `known` names is nearest.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    // Comparing is quadratic in length, and no real name is longer than this.
    let clip = |name: &str| name.chars().take(64).collect::<String>();
    let wanted = clip(name).to_lowercase();
    let distance = |known: &&str| {
        let known = clip(known).to_lowercase();
        (!known.starts_with(&wanted), strsim::damerau_levenshtein(&wanted, &known))
    };
    match known.into_iter().min_by_key(distance) {
        Some(nearest) => format!("unknown {what} {:?}; the nearest is {nearest:?}", clip(name)),
        None => format!("unknown {what} {:?}", clip(name)),
    }
}
