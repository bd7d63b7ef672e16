//! Names and their typed components.

use crate::{Error, tlv, types};

/// The length of a SHA-256 digest.
pub(crate) const DIGEST_LEN: usize = 32;

/// One name component. Components sort in the canonical order: type, length, then bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Component<'a> {
    typ: u32,
    value: &'a [u8],
}

impl<'a> Component<'a> {
    /// A component of any type; fails if the type is outside 1 to 65535 or a digest is not 32 bytes.
    #[inline]
    pub fn new(typ: u32, value: &'a [u8]) -> Result<Self, Error> {
        match typ {
            types::IMPLICIT_DIGEST | types::PARAMETERS_DIGEST if value.len() != DIGEST_LEN => {
                Err(Error::InvalidName)
            }
            1..=0xffff => Ok(Self { typ, value }),
            _ => Err(Error::InvalidName),
        }
    }

    /// A generic component.
    pub fn generic(value: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { typ: types::GENERIC, value: value.as_ref() }
    }

    /// The TLV-TYPE.
    pub fn typ(self) -> u32 {
        self.typ
    }

    /// The TLV-VALUE.
    pub fn value(self) -> &'a [u8] {
        self.value
    }

    /// The number that this component holds, if it is of type `typ`.
    pub fn number(self, typ: u32) -> Option<u64> {
        tlv::uint(self.value).ok().filter(|_| self.typ == typ)
    }
}

impl Ord for Component<'_> {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (self.typ, self.value.len(), self.value).cmp(&(other.typ, other.value.len(), other.value))
    }
}

impl PartialOrd for Component<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// A borrowed name: its encoded components, without the Name element's own type and length.
///
/// Types and lengths are in their shortest encoding, as the specification demands, so two names
/// are equal exactly when their bytes are, and the order of the bytes is the canonical order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name<'a>(pub(crate) &'a [u8]);

/// Which digest components a checked name has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Digests {
    pub ends_in_implicit: bool,
    pub has_parameters: bool,
}

impl<'a> Name<'a> {
    /// The name with no component, `/`.
    pub const ROOT: Name<'static> = Name(&[]);

    /// Checks the value of a Name element.
    pub fn parse(components: &'a [u8]) -> Result<Self, Error> {
        Self::check(components).map(|_| Self(components))
    }

    /// The fast check: whether these are valid components of under 253 bytes in all, each with a
    /// one-byte type and none a digest.
    #[inline(always)]
    pub(crate) fn is_usual(components: &[u8]) -> bool {
        let (mut at, last) = (0, components.len().saturating_sub(1));
        while at < last && matches!(components[at], 3..253) {
            at += 2 + usize::from(components[at + 1]);
        }
        at == components.len() && at < 253
    }

    #[inline(always)]
    pub(crate) fn check(components: &[u8]) -> Result<Digests, Error> {
        if Self::is_usual(components) {
            Ok(Digests::default())
        } else {
            Self::check_general(components)
        }
    }

    #[inline(never)]
    fn check_general(mut rest: &[u8]) -> Result<Digests, Error> {
        let mut digests = Digests::default();
        while !rest.is_empty() {
            let before = rest.len();
            let element = tlv::take(&mut rest).map_err(|_| Error::InvalidName)?;
            Component::new(element.typ, element.value)?;
            if before - rest.len() != tlv::element_len(element.typ, element.value.len()) {
                return Err(Error::InvalidName);
            }
            digests.ends_in_implicit = element.typ == types::IMPLICIT_DIGEST;
            digests.has_parameters |= element.typ == types::PARAMETERS_DIGEST;
        }
        Ok(digests)
    }

    /// The encoded components.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Whether this is `/`.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The number of components.
    pub fn len(self) -> usize {
        self.components().count()
    }

    /// The components, first to last.
    #[inline]
    pub fn components(self) -> Components<'a> {
        Components(self.0)
    }

    /// The component at `index`, from 0.
    pub fn get(self, index: usize) -> Option<Component<'a>> {
        self.components().nth(index)
    }

    /// The first component as a name, and the components after it.
    #[inline(always)]
    pub fn split_first(self) -> Option<(Self, Self)> {
        let mut rest = self.0;
        tlv::take(&mut rest).ok()?;
        Some((Self(&self.0[..self.0.len() - rest.len()]), Self(rest)))
    }

    /// The name without its last component, and that component.
    pub fn split_last(self) -> Option<(Self, Component<'a>)> {
        let last = self.components().last()?;
        let len = self.0.len() - tlv::element_len(last.typ, last.value.len());
        Some((Self(&self.0[..len]), last))
    }

    /// The first `count` components, or all if there are fewer.
    pub fn prefix(self, count: usize) -> Self {
        self.prefixes().take(count).last().unwrap_or(Name::ROOT)
    }

    /// The prefixes of one component, of two, and so on up to the whole name.
    #[inline]
    pub fn prefixes(self) -> impl Iterator<Item = Name<'a>> {
        let mut rest = self.components();
        std::iter::from_fn(move || {
            rest.next().map(|_| Self(&self.0[..self.0.len() - rest.0.len()]))
        })
    }

    /// Whether `prefix` is this name or a prefix of it.
    #[inline]
    pub fn starts_with(self, prefix: Name<'_>) -> bool {
        self.0.starts_with(prefix.0)
    }

    /// The components after `prefix`, if this name starts with it.
    pub fn strip_prefix(self, prefix: Name<'_>) -> Option<Self> {
        self.0.strip_prefix(prefix.0).map(Self)
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.to_vec())
    }

    /// Appends the Name element.
    #[inline]
    pub fn encode(self, out: &mut Vec<u8>) {
        tlv::put(out, types::NAME, self.0);
    }
}

/// Takes the Name element that every packet starts with, unchecked.
#[inline(always)]
pub(crate) fn take_name<'a>(elements: &mut &'a [u8]) -> Result<&'a [u8], Error> {
    match tlv::take(elements)? {
        tlv::Element { typ: types::NAME, value } => Ok(value),
        _ => Err(Error::MissingElement),
    }
}

/// The components of a [`Name`].
#[derive(Clone)]
pub struct Components<'a>(&'a [u8]);

impl<'a> Iterator for Components<'a> {
    type Item = Component<'a>;

    #[inline]
    fn next(&mut self) -> Option<Component<'a>> {
        let tlv::Element { typ, value } = tlv::take(&mut self.0).ok()?;
        Some(Component { typ, value })
    }
}

/// An owned name. It parses from a URI and prints as one.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameBuf(Vec<u8>);

impl NameBuf {
    /// The name with no component, `/`.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    /// The borrowed form.
    #[inline]
    pub fn as_name(&self) -> Name<'_> {
        Name(&self.0)
    }

    /// Appends a component.
    #[inline]
    pub fn push(&mut self, component: Component<'_>) -> &mut Self {
        tlv::put(&mut self.0, component.typ, component.value);
        self
    }

    /// Appends a component that holds a number, such as a [`types::SEGMENT`].
    ///
    /// # Panics
    /// If `typ` is a digest's or is no component type.
    pub fn push_number(&mut self, typ: u32, number: u64) -> &mut Self {
        assert!((3..=0xffff).contains(&typ), "type {typ} cannot hold a number");
        tlv::put_uint(&mut self.0, typ, number);
        self
    }

    /// Appends every component of `name`.
    pub fn append(&mut self, name: Name<'_>) -> &mut Self {
        self.0.extend_from_slice(name.0);
        self
    }

    /// Removes every component and keeps the memory.
    pub fn clear(&mut self) -> &mut Self {
        self.0.clear();
        self
    }
}

impl<'a> FromIterator<Component<'a>> for NameBuf {
    fn from_iter<I: IntoIterator<Item = Component<'a>>>(components: I) -> Self {
        let mut name = Self::new();
        for component in components {
            name.push(component);
        }
        name
    }
}
