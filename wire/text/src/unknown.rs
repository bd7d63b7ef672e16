//! The error for a name that no registry knows.

use crate::shortened;

/// Longer names are not suggested, since the edit distance takes quadratic time.
const MAX_NAME_BYTES: usize = 256;

/// A name that is none of the known ones. Its message suggests the nearest, or lists them all.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown {what} {given:?}; {advice}")]
pub struct UnknownName {
    what: &'static str,
    given: String,
    advice: String,
}

impl UnknownName {
    /// `what` is the kind of thing that was looked for, such as "policy".
    pub fn new<'a>(
        what: &'static str,
        given: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let known = Vec::from_iter(known.into_iter().filter(|name| name.len() <= MAX_NAME_BYTES));
        let given: String = given.chars().take(100).collect();
        let distance = |name: &&&str| strsim::damerau_levenshtein(name, &given.to_lowercase());
        let advice = match known.iter().min_by_key(distance) {
            Some(name) if distance(&name) <= name.len().div_ceil(3) => {
                format!("did you mean {name:?}?")
            }
            Some(_) => shortened(format!("choose from {}", known.join(", "))),
            None => "there is none to choose".into(),
        };
        Self { what, given, advice }
    }
}
