//! The prefix announcement: a Data packet that asks for a route, carried by `rib/announce`.

use super::Record;
use super::codec::{Fields, Value, records};
use crate::{Component, Data, DataBuilder, Error, NameBuf, tlv, types};

const CONTENT_TYPE: u64 = 5;
const EXPIRATION_PERIOD: u32 = 109;
const KEYWORD: &[u8] = b"PA";

records! {
    /// When an announcement holds, both ends included, as UTC times like `20300131T235959`.
    ValidityPeriod = 253 {
        required not_before: String = 254,
        required not_after: String = 255,
    }
}

impl ValidityPeriod {
    fn unix_ms(&self) -> Option<(i64, i64)> {
        Some((unix_seconds(&self.not_before)? * 1000, unix_seconds(&self.not_after)? * 1000))
    }
}

fn unix_seconds(text: &str) -> Option<i64> {
    let (date, time) = text.split_once('T').filter(|(d, t)| (d.len(), t.len()) == (8, 6))?;
    let split = |digits: &str| {
        let n = digits.chars().try_fold(0, |n, c| Some(n * 10 + i64::from(c.to_digit(10)?)))?;
        Some((n / 10_000, n / 100 % 100, n % 100))
    };
    let ((year, month, day), (hour, minute, second)) = (split(date)?, split(time)?);
    let leap_years = |through: i64| through / 4 - through / 100 + through / 400;
    let february = 28 + leap_years(year) - leap_years(year - 1);
    let months = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let (&length, earlier) = months.get(..month as usize)?.split_last()?;
    let days = (year - 1970) * 365 + leap_years(year - 1) - leap_years(1969)
        + earlier.iter().sum::<i64>()
        + (day - 1);
    ((1..=length).contains(&day) && hour < 24 && minute < 60 && second <= 60)
        .then_some(((days * 24 + hour) * 60 + minute) * 60 + second)
}

/// A request for a route towards its sender.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrefixAnnouncement {
    /// The announced prefix.
    pub name: NameBuf,
    /// How long the route lasts.
    pub expiration_ms: u64,
    /// Outside this, the announcement is void.
    pub validity: Option<ValidityPeriod>,
}

impl PrefixAnnouncement {
    /// The cost that NFD gives an announced route.
    pub const ROUTE_COST: u64 = 2048;

    /// Reads an announcement. Its signature is not verified.
    pub fn parse(data: &Data<'_>) -> Result<Self, Error> {
        let components: Vec<_> = data.name().components().collect();
        let (prefix, _) = components
            .split_last_chunk()
            .filter(|(_, [keyword, version, segment])| {
                (keyword.typ(), keyword.value()) == (types::KEYWORD, KEYWORD)
                    && version.number(types::VERSION).is_some()
                    && segment.number(types::SEGMENT).is_some()
            })
            .ok_or(Error::InvalidName)?;
        if data.content_type() != CONTENT_TYPE {
            return Err(Error::WrongType);
        }
        let mut fields = Fields::new(data.content())?;
        let known = |typ| matches!(typ, EXPIRATION_PERIOD | ValidityPeriod::TYPE);
        if tlv::elements(data.content()).flatten().any(|e| tlv::is_critical(e.typ) && !known(e.typ))
        {
            return Err(Error::CriticalElement);
        }
        let validity: Option<ValidityPeriod> = fields.anywhere(ValidityPeriod::TYPE)?;
        if validity.as_ref().is_some_and(|period| period.unix_ms().is_none()) {
            return Err(Error::InvalidValue);
        }
        let expiration_ms = fields.anywhere(EXPIRATION_PERIOD)?.ok_or(Error::MissingElement)?;
        Ok(Self { name: prefix.iter().copied().collect(), expiration_ms, validity })
    }

    /// The Data packet, signed with DigestSha256.
    pub fn to_data(&self, version: u64) -> Vec<u8> {
        let mut name = self.name.clone();
        name.push(Component::new(types::KEYWORD, KEYWORD).expect("a keyword holds any bytes"));
        name.push_number(types::VERSION, version).push_number(types::SEGMENT, 0);
        let mut content = Vec::new();
        self.expiration_ms.put(EXPIRATION_PERIOD, &mut content);
        if let Some(period) = &self.validity {
            period.encode(&mut content);
        }
        DataBuilder::new(name.as_name()).content_type(CONTENT_TYPE).content(&content).to_vec()
    }

    /// How long a route made at `unix_ms` lasts: 0 outside the validity period.
    pub fn lifetime_ms(&self, unix_ms: u64) -> u64 {
        let Some(period) = &self.validity else { return self.expiration_ms };
        match (period.unix_ms(), i64::try_from(unix_ms)) {
            (Some((start, end)), Ok(now)) if (start..=end).contains(&now) => {
                self.expiration_ms.min(end.abs_diff(now))
            }
            _ => 0,
        }
    }
}
