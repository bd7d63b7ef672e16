//! Turns a list of numbered fields into a record's struct, encoder and decoder.

use crate::{Error, Name, NameBuf, tlv, types};

/// A management record: one element that holds a sequence of fields.
pub trait Record: Sized {
    /// The TLV-TYPE of the outer element.
    const TYPE: u32;

    /// Appends the fields without the outer element.
    fn encode_fields(&self, out: &mut Vec<u8>);

    /// Decodes the value of the outer element.
    fn parse_fields(fields: &[u8]) -> Result<Self, Error>;

    /// Appends the record.
    fn encode(&self, out: &mut Vec<u8>) {
        tlv::put_nested(out, Self::TYPE, |out| self.encode_fields(out));
    }

    /// The encoded record.
    fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }

    /// Decodes exactly one record.
    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse_fields(tlv::whole(bytes, Self::TYPE)?)
    }

    /// Decodes a dataset: any number of records side by side.
    fn parse_list(bytes: &[u8]) -> Result<Vec<Self>, Error> {
        let parse = |element: tlv::Element<'_>| match element.typ == Self::TYPE {
            true => Self::parse_fields(element.value),
            false => Err(Error::WrongType),
        };
        tlv::elements(bytes).map(|element| parse(element?)).collect()
    }
}

/// A type that can be the value of one element.
pub(super) trait Value: Sized {
    fn put(&self, typ: u32, out: &mut Vec<u8>);
    fn read(element: tlv::Element<'_>) -> Result<Self, Error>;
}

macro_rules! integers {
    ($($int:ty),*) => {$(
        impl Value for $int {
            fn put(&self, typ: u32, out: &mut Vec<u8>) {
                tlv::put_uint(out, typ, (*self).into());
            }

            fn read(element: tlv::Element<'_>) -> Result<Self, Error> {
                tlv::uint(element.value)?.try_into().map_err(|_| Error::InvalidValue)
            }
        }
    )*};
}
integers!(u16, u32, u64);

impl Value for String {
    fn put(&self, typ: u32, out: &mut Vec<u8>) {
        tlv::put(out, typ, self.as_bytes());
    }

    fn read(element: tlv::Element<'_>) -> Result<Self, Error> {
        str::from_utf8(element.value).map(Self::from).map_err(|_| Error::InvalidValue)
    }
}

/// A name under another TLV-TYPE, such as Strategy, is wrapped in its Name element.
impl Value for NameBuf {
    fn put(&self, typ: u32, out: &mut Vec<u8>) {
        match typ {
            types::NAME => self.as_name().encode(out),
            _ => tlv::put_nested(out, typ, |out| self.as_name().encode(out)),
        }
    }

    fn read(element: tlv::Element<'_>) -> Result<Self, Error> {
        let value = match element.typ {
            types::NAME => element.value,
            _ => tlv::whole(element.value, types::NAME)?,
        };
        Name::parse(value).map(Name::to_buf)
    }
}

impl<R: Record> Value for R {
    fn put(&self, typ: u32, out: &mut Vec<u8>) {
        tlv::put_nested(out, typ, |out| self.encode_fields(out));
    }

    fn read(element: tlv::Element<'_>) -> Result<Self, Error> {
        Self::parse_fields(element.value)
    }
}

/// The elements of a record that are not decoded yet. Each method suits one kind of field.
pub(super) struct Fields<'a>(std::collections::VecDeque<tlv::Element<'a>>);

impl<'a> Fields<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        tlv::elements(bytes).collect::<Result<_, _>>().map(Self)
    }

    pub fn optional<V: Value>(&mut self, typ: u32) -> Result<Option<V>, Error> {
        self.0.pop_front_if(|element| element.typ == typ).map(V::read).transpose()
    }

    pub fn required<V: Value>(&mut self, typ: u32) -> Result<V, Error> {
        self.optional(typ)?.ok_or(Error::MissingElement)
    }

    /// All that remains.
    pub fn repeated<V: Value>(&mut self, typ: u32) -> Result<Vec<V>, Error> {
        (0..self.0.len()).map(|_| self.optional(typ)?.ok_or(Error::WrongType)).collect()
    }

    /// Optional and in any place; of several, the last counts.
    pub fn anywhere<V: Value>(&mut self, typ: u32) -> Result<Option<V>, Error> {
        self.0.iter().rfind(|element| element.typ == typ).copied().map(V::read).transpose()
    }
}

/// Each field is `KIND name: Type = TLV-TYPE`, in wire order; KIND is a method of [`Fields`].
macro_rules! records {
    (@type required $value:ty) => { $value };
    (@type repeated $value:ty) => { Vec<$value> };
    (@type $optional:ident $value:ty) => { Option<$value> };
    (@each required $field:expr) => { [$field] };
    (@each $other:ident $field:expr) => { $field.iter() };
    ($(
        $(#[$doc:meta])* $record:ident = $outer:literal {
            $($(#[$field_doc:meta])* $kind:ident $field:ident: $value:ty = $typ:literal,)*
        }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[allow(missing_docs)]
        pub struct $record {
            $($(#[$field_doc])* pub $field: records!(@type $kind $value),)*
        }

        impl $crate::management::Record for $record {
            const TYPE: u32 = $outer;

            fn encode_fields(&self, out: &mut Vec<u8>) {
                $(for value in records!(@each $kind &self.$field) {
                    $crate::management::codec::Value::put(value, $typ, out);
                })*
            }

            fn parse_fields(fields: &[u8]) -> Result<Self, $crate::Error> {
                let mut fields = $crate::management::codec::Fields::new(fields)?;
                Ok(Self { $($field: fields.$kind($typ)?,)* })
            }
        }
    )*};
}
pub(super) use records;
