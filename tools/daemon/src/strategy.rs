//! The forwarding strategies, under the names that NFD gives them.

use poolcache_tables::{Strategy, UnknownName};
use poolcache_wire::{Component, Name, NameBuf, types};

const STRATEGIES: [(Strategy, &str); 2] =
    [(Strategy::BestRoute, "best-route"), (Strategy::Multicast, "multicast")];
/// The version of NFD's strategies that these follow.
const VERSION: u64 = 5;

/// Why a name chooses no strategy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Unknown(#[from] UnknownName),
    #[error("the strategy has no version above {VERSION}")]
    Version,
    #[error("the strategy takes no parameters")]
    Parameters,
}

impl Error {
    /// The status code that NFD has for it.
    pub fn code(&self) -> u32 {
        if matches!(self, Self::Parameters) { 409 } else { 404 }
    }
}

fn base(word: &str) -> NameBuf {
    ["localhost", "nfd", "strategy", word].into_iter().map(Component::generic).collect()
}

/// The full name, such as `/localhost/nfd/strategy/best-route/v=5`.
pub fn name_of(strategy: Strategy) -> NameBuf {
    let (_, word) =
        STRATEGIES.iter().find(|(known, _)| *known == strategy).unwrap_or(&STRATEGIES[0]);
    let mut name = base(word);
    name.push_number(types::VERSION, VERSION);
    name
}

/// The strategy of a name, which may have a version. An older version is served by this one.
pub fn named(name: Name<'_>) -> Result<Strategy, Error> {
    let found = STRATEGIES
        .iter()
        .find_map(|&(strategy, word)| Some((strategy, name.strip_prefix(base(word).as_name())?)));
    let Some((strategy, rest)) = found else {
        let given = name
            .get(3)
            .map_or(name.to_string(), |word| String::from_utf8_lossy(word.value()).into());
        return Err(UnknownName::new("strategy", &given, STRATEGIES.map(|(_, word)| word)).into());
    };
    match (rest.len(), rest.get(0).and_then(|first| first.number(types::VERSION))) {
        (0, _) | (1, Some(..=VERSION)) => Ok(strategy),
        (1, Some(_)) => Err(Error::Version),
        _ => Err(Error::Parameters),
    }
}

/// The strategy of a full name, or of its word alone.
pub fn from_text(text: &str) -> Result<Strategy, Error> {
    let full = text.parse().ok().filter(|_| text.starts_with('/'));
    named(full.unwrap_or_else(|| base(text)).as_name())
}

/// What NFD's sample configuration chooses.
pub fn defaults() -> [(NameBuf, Strategy); 4] {
    use Strategy::{BestRoute, Multicast};
    [
        ("/", BestRoute),
        ("/localhost", Multicast),
        ("/localhost/nfd", BestRoute),
        ("/ndn/broadcast", Multicast),
    ]
    .map(|(prefix, strategy)| (prefix.parse().expect("a valid name"), strategy))
}
