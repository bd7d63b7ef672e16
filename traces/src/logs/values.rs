//! Parses numbers, sizes and dates in the forms that logs use.

pub const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// A number of nothing but digits.
#[inline]
pub fn integer(text: &[u8]) -> Option<u64> {
    let push = |number: u64, byte: &u8| {
        let digit = byte.wrapping_sub(b'0');
        if digit < 10 { number.checked_mul(10)?.checked_add(digit.into()) } else { None }
    };
    text.iter().try_fold(0, push).filter(|_| !text.is_empty())
}

/// Whether a cell says that there is no value.
pub fn is_absent(cell: &[u8]) -> bool {
    ["", "-", "na", "n/a", "nan", "null", "none"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// A finite number as programs and spreadsheets write it: `1300.5`, `1.3e3`, `1300,5`, `1,300.5`.
/// `1,234` may be a fraction or a thousand, and is no number unless `decimal_comma` settles it.
pub fn number(cell: &[u8], decimal_comma: bool) -> Option<f64> {
    let text = str::from_utf8(cell).ok()?;
    let with_comma = || grouped(text, ',').filter(|_| decimal_comma || !has_one_group(cell, b','));
    let with_point = || grouped(text, '.').filter(|_| !has_one_group(cell, b','));
    text.parse().ok().or_else(with_comma).or_else(with_point).filter(|number| number.is_finite())
}

/// Parses a number in a column that has decimal commas, where `1.400` can only be 1400.
pub fn number_with_decimal_comma(cell: &[u8]) -> Option<f64> {
    grouped(str::from_utf8(cell).ok()?, ',').or_else(|| number(cell, true))
}

/// Parses a number of bytes. Sizes are whole, so `1,713` and `1.713` are thousands. But programs
/// print 30 as `30.000`, so that form is refused unless `decimal_comma` is set.
#[inline]
pub fn size(cell: &[u8], decimal_comma: bool) -> Option<u64> {
    integer(cell).or_else(|| {
        let size = if has_one_group(cell, b',') {
            grouped(str::from_utf8(cell).ok()?, '.')?
        } else if !has_one_group(cell, b'.') {
            number(cell, decimal_comma)?
        } else if decimal_comma || !cell.ends_with(b"000") {
            grouped(str::from_utf8(cell).ok()?, ',')?
        } else {
            return None;
        };
        (size.fract() == 0.0 && (0.0..1e19).contains(&size)).then_some(size as u64)
    })
}

/// Whether a cell has the form `12,345`, with this mark.
fn has_one_group(cell: &[u8], mark: u8) -> bool {
    matches!(cell, [whole @ .., found, a, b, c] if *found == mark
        && matches!(whole, [b'1'..=b'9'] | [b'1'..=b'9', _] | [b'1'..=b'9', _, _])
        && integer(whole).and(integer(&[*a, *b, *c])).is_some())
}

/// Digits, perhaps in groups of three, and perhaps a fraction after `decimal_mark`.
fn grouped(text: &str, decimal_mark: char) -> Option<f64> {
    let (whole, fraction) = text.split_once(decimal_mark).unwrap_or((text, "0"));
    let mut groups = whole.split([',', '.', '\'', ' ', '\u{a0}', '\u{202f}', '\u{2019}']);
    let first = groups.next().filter(|first| first.len() <= 3 || first.len() == whole.len())?;
    let whole = groups.try_fold(integer(first.as_bytes())? as f64, |number, group| {
        Some(number * 1000.0 + integer(group.as_bytes()).filter(|_| group.len() == 3)? as f64)
    })?;
    Some(whole + integer(fraction.as_bytes())? as f64 / 10_f64.powi(fraction.len() as i32))
}

/// Whether a number could be a date from 1970 to 2099 as spreadsheets store it: days since 1900.
pub fn is_day_number(number: f64) -> bool {
    (25_569.0..73_051.0).contains(&number)
}

/// Seconds since 1970 of a day and a time of day that stand in two columns.
pub fn date_and_time(day: &[u8], clock: &[u8]) -> Option<f64> {
    let mut joined = [b' '; 64];
    let joined = joined.get_mut(..day.len() + 1 + clock.len())?;
    joined[..day.len()].copy_from_slice(day);
    joined[day.len() + 1..].copy_from_slice(clock);
    date(joined)
}

/// Seconds since 1970 of `01/Aug/1995:00:00:01 -0400` or `1995-08-01T00:00:01.5-04:00`.
/// Without a zone it is UTC.
pub fn date(text: &[u8]) -> Option<f64> {
    let field = |from: usize, len: usize| Some(integer(text.get(from..from + len)?)? as i64);
    let (year, month, day, clock) = match text {
        [_, _, b'/' | b'-', a, b, c, b'/' | b'-', ..] => {
            let month = MONTHS
                .iter()
                .position(|name| name.as_bytes().eq_ignore_ascii_case(&[*a, *b, *c]))?;
            (field(7, 4)?, month as i64 + 1, field(0, 2)?, 12)
        }
        [_, _, _, _, b'-' | b'/', _, _, b'-' | b'/', ..] => {
            (field(0, 4)?, field(5, 2)?, field(8, 2)?, 11)
        }
        _ => return None,
    };
    let (hour, minute, second, rest) = match text.get(clock..) {
        None => (0, 0, 0, &[][..]),
        Some([_, _, b':', _, _, b':', _, _, rest @ ..]) => {
            (field(clock, 2)?, field(clock + 3, 2)?, field(clock + 6, 2)?, rest)
        }
        Some([_, _, b':', _, _, rest @ ..]) => (field(clock, 2)?, field(clock + 3, 2)?, 0, rest),
        Some(_) => return None,
    };
    if !(1..=12).contains(&month)
        || !(1..=days_since_1970(year, month + 1, 1) - days_since_1970(year, month, 1))
            .contains(&day)
        || hour > 24
        || minute > 59
        || second > 60
    {
        return None;
    }
    let (fraction, zone) = match rest {
        [b'.' | b',', digits @ ..] => {
            let len = 1 + digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
            let digits = &rest[1..len.min(10)];
            (integer(digits)? as f64 / 10_f64.powi(digits.len() as i32), &rest[len..])
        }
        _ => (0.0, rest),
    };
    let seconds = days_since_1970(year, month, day) * 86_400 + hour * 3600 + minute * 60 + second;
    Some((seconds - zone_offset(zone.trim_ascii())?) as f64 + fraction)
}

fn zone_offset(zone: &[u8]) -> Option<i64> {
    let (sign, hours, minutes) = match *zone {
        [] | [b'Z'] | [b'U', b'T', b'C'] | [b'G', b'M', b'T'] => return Some(0),
        [sign, a, b] => (sign, [a, b], *b"00"),
        [sign, a, b, c, d] | [sign, a, b, b':', c, d] => (sign, [a, b], [c, d]),
        _ => return None,
    };
    let seconds = (integer(&hours)? * 3600 + integer(&minutes)? * 60) as i64;
    match sign {
        b'+' => Some(seconds),
        b'-' => Some(-seconds),
        _ => None,
    }
}

/// Years are counted from March, which puts the leap day last. Month 13 is the next January.
pub fn days_since_1970(year: i64, month: i64, day: i64) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469
}
