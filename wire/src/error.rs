//! Why bytes are not a packet.

/// The first rule of the packet format that some bytes break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An element is longer than what contains it.
    #[error("an element is cut short")]
    Truncated,
    /// Bytes follow the end of the packet.
    #[error("bytes follow the end of the packet")]
    TrailingBytes,
    /// The packet exceeds [`MAX_PACKET`](crate::MAX_PACKET), or its frame [`MAX_FRAME`](crate::MAX_FRAME).
    #[error("the packet is larger than 8800 bytes")]
    TooLarge,
    /// The outer element is not of the expected type.
    #[error("not an NDN packet of the expected type")]
    WrongType,
    /// A required element is absent.
    #[error("a required element is missing")]
    MissingElement,
    /// An element that may not be ignored is unknown, repeated or out of order.
    #[error("a critical element is unknown, repeated or out of order")]
    CriticalElement,
    /// An element's length or value is not one that its type allows.
    #[error("an element has an invalid value")]
    InvalidValue,
    /// A name has an invalid component, or an Interest's name has none.
    #[error("the name is invalid")]
    InvalidName,
    /// The name's parameters digest is absent, repeated or not that of the parameters.
    #[error("the parameters digest does not match the parameters")]
    ParametersDigest,
    /// An Interest with Selectors, which format v0.3 removed.
    #[error("the Interest is in the obsolete packet format v0.2")]
    FormatV02,
    /// Fragment numbers contradict each other.
    #[error("the fragment's numbering is invalid")]
    InvalidFragment,
}
