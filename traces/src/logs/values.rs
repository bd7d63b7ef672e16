//! Sizes and times as logs spell them.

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

/// A finite number with a decimal point or a decimal comma, but not `1,234`, which may be either
/// a fraction or a thousand, unless `decimal_comma` settles it.
pub fn number(cell: &[u8], decimal_comma: bool) -> Option<f64> {
    let mut copy = [0; 40];
    let copy = copy.get_mut(..cell.len())?;
    copy.copy_from_slice(cell);
    if let Some(at) = cell.iter().position(|&byte| byte == b',') {
        if cell.len() - at == 4 && !decimal_comma {
            return None;
        }
        copy[at] = b'.';
    }
    str::from_utf8(copy).ok()?.parse().ok().filter(|number: &f64| number.is_finite())
}

/// A number of bytes: `1713`, `1,713`, `1 713`, `1713.0` or `1.713e3`.
#[inline]
pub fn size(cell: &[u8]) -> Option<u64> {
    integer(cell).or_else(|| grouped(cell)).or_else(|| {
        let size = number(cell, false)?;
        (size.fract() == 0.0 && (0.0..1e19).contains(&size)).then_some(size as u64)
    })
}

/// Digits in groups of three. `1.000` is not taken for a thousand: programs print 1 that way.
fn grouped(cell: &[u8]) -> Option<u64> {
    let text = str::from_utf8(cell).ok()?;
    let separator = text.chars().find(|c| ",.' \u{a0}\u{202f}\u{2019}".contains(*c))?;
    let (first, rest) = text.split_once(separator)?;
    if first.len() > 3 || first.starts_with('0') || (separator, rest) == ('.', "000") {
        return None;
    }
    rest.split(separator).try_fold(integer(first.as_bytes())?, |number, group| {
        let group = integer(group.as_bytes()).filter(|_| group.len() == 3)?;
        number.checked_mul(1000)?.checked_add(group)
    })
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
        || !(1..=31).contains(&day)
        || hour > 24
        || minute > 59
        || second > 60
    {
        return None;
    }
    let (fraction, zone) = match rest {
        [b'.' | b',', digits @ ..] => {
            let len = 1 + digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (number(&rest[..len], true)?, &rest[len..])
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

/// Years are counted from March, which puts the leap day last.
pub fn days_since_1970(year: i64, month: i64, day: i64) -> i64 {
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469
}
