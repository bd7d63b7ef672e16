//! Reads sensor logs, to find when each sensor's value changed.

use std::collections::BTreeMap;
use std::path::Path;

use super::row::is_comment;
use super::table::cells::{Cells, Delimiter};
use super::values;
use crate::Error;
use crate::error::excerpt;
use crate::text::Lines;

const MAX_EVENTS: usize = 1 << 25;
const MAX_SENSORS: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 200;
const MAX_TITLE_LINES: usize = 1000;
const TIME_HEADERS: [&str; 2] = ["time", "timestamp"];
const SECOND_HEADERS: [&str; 2] = ["seconds", "time_s"];
const DAY_HEADERS: [&str; 2] = ["days", "time_days"];
const SENSOR_HEADERS: [&str; 4] = ["sensor", "sensor_id", "device", "device_id"];
const LABEL_HEADERS: [&str; 4] = ["id", "index", "row", "no"];
const VALUE_HEADERS: [&str; 3] = ["value", "val", "state"];
const NO_TIME: &str =
    "write times like 2015-02-04 17:51:00, or as numbers in a column named seconds or days";

/// One sensor of a log.
#[derive(Clone, Debug, PartialEq)]
pub struct SensorEvents {
    /// Its column's header, or its id.
    pub name: String,
    /// When its value changed, in order, as seconds since the log's first time.
    pub times: Vec<f64>,
}

/// Reads a table in one of three shapes: a time and a column for each sensor; a time, a `sensor`
/// and perhaps a `value`; or a start, an end and a sensor. Text before the table is passed over.
pub fn read_sensor_log(path: &Path) -> Result<Vec<SensorEvents>, Error> {
    let (mut lines, mut cells) = (Lines::open(path)?, Cells::default());
    let (mut header, mut layout, mut log) = (Vec::new(), None, Readings::default());
    let mut title_lines = 0;
    lines.input.limit_search();
    while let Some(line) = lines.next_bytes()? {
        let is_separator = line.iter().all(|byte| b"-=,;|\" \t\r".contains(byte));
        if is_separator || is_comment(line) || line.starts_with(b"Length:") {
            continue;
        }
        layout = layout.or_else(|| SensorLayout::of(&header, line));
        let Some(layout) = &mut layout else {
            // A line that is mostly digits is a row of data. Taking it for a title would lose it
            // silently.
            if line.iter().filter(|byte| byte.is_ascii_digit()).count() * 2 > line.len() {
                return Err(lines.error(format!("this row has no time; {NO_TIME}")));
            }
            line.clone_into(&mut header);
            title_lines += 1;
            if title_lines > MAX_TITLE_LINES {
                return Err(lines.error(format!("no row up to here has a time; {NO_TIME}")));
            }
            continue;
        };
        let split = cells.split(line, layout.delimiter).map_err(|_| "a quote is not closed".into());
        let before = log.readings;
        split.and_then(|()| layout.read(&cells, &mut log)).map_err(|why| lines.error(why))?;
        if log.readings > before {
            lines.input.limit_search();
        }
    }
    if log.sensors.is_empty() {
        return Err(Error::new(path, format!("it has no row with a time and a sensor; {NO_TIME}")));
    }
    Ok(log.finish())
}

enum TableShape {
    /// Each sensor's column, and its name.
    Wide(Vec<(usize, Vec<u8>)>),
    Long {
        sensor: usize,
        value: Option<usize>,
    },
    /// The column of the end; the sensor follows it.
    Intervals(usize),
}

#[derive(Clone, Copy, PartialEq)]
enum TimeFormat {
    Date,
    /// The time of day is in the next column.
    TwoColumns,
    Seconds,
    /// Days, as spreadsheets count them.
    Days,
    /// The header does not give the unit, and the first row could be a day number.
    SecondsOrDays,
}

struct SensorLayout {
    delimiter: Delimiter,
    width: usize,
    time: usize,
    time_format: TimeFormat,
    /// Whether any time so far had a decimal comma.
    has_decimal_commas: bool,
    shape: TableShape,
}

impl SensorLayout {
    /// `None` unless `row` is a row of data.
    fn of(header: &[u8], row: &[u8]) -> Option<Self> {
        Delimiter::ALL.into_iter().find_map(|delimiter| {
            let (mut headers, mut cells) = (Cells::default(), Cells::default());
            headers.split(header, delimiter).and(cells.split(row, delimiter)).ok()?;
            // R writes a label before each row, and no header above it.
            let shift = usize::from(headers.len() + 1 == cells.len());
            let title =
                |column: usize| column.checked_sub(shift).map_or(&[][..], |c| headers.get(c));
            let mut columns = 0..cells.len();
            let column_named = |names: &[&str]| {
                let is_named =
                    |c: &usize| names.iter().any(|n| title(*c).eq_ignore_ascii_case(n.as_bytes()));
                (0..cells.len()).find(is_named)
            };
            let is_date = |column: &usize| values::date(cells.get(*column)).is_some();
            let numeric = |names| {
                column_named(names).and_then(|c| Some((c, values::number(cells.get(c), true)?)))
            };
            let as_number = match [&SECOND_HEADERS[..], &DAY_HEADERS, &TIME_HEADERS].map(numeric) {
                [Some((column, _)), ..] => Some((column, TimeFormat::Seconds)),
                [_, Some((column, _)), _] => Some((column, TimeFormat::Days)),
                [.., Some((column, first))] if values::is_day_number(first) => {
                    Some((column, TimeFormat::SecondsOrDays))
                }
                [.., bare] => bare.map(|(column, _)| (column, TimeFormat::Seconds)),
            };
            let as_date = columns.find(is_date).map(|column| (column, TimeFormat::Date));
            let (time, time_format) = as_date.or(as_number).filter(|_| cells.len() > 1)?;
            let time_format = match cells.get(time + 1) {
                _ if time_format != TimeFormat::Date => time_format,
                next if next.contains(&b':')
                    && values::date_and_time(cells.get(time), next).is_some() =>
                {
                    TimeFormat::TwoColumns
                }
                _ => TimeFormat::Date,
            };
            let next = time + 1 + usize::from(time_format == TimeFormat::TwoColumns);
            let shape = if is_date(&next) {
                TableShape::Intervals(next)
            } else if let Some(sensor) = column_named(&SENSOR_HEADERS) {
                TableShape::Long { sensor, value: column_named(&VALUE_HEADERS) }
            } else {
                let name = |column: usize| match title(column) {
                    [] => (column + 1).to_string().into_bytes(),
                    title => title.to_vec(),
                };
                // A column before the time is a sensor, unless it numbers the rows.
                let label = column_named(&LABEL_HEADERS);
                let before = (0..time).filter(|&c| !title(c).is_empty() && label != Some(c));
                TableShape::Wide(
                    before.chain(next..cells.len()).map(|column| (column, name(column))).collect(),
                )
            };
            Some(Self {
                delimiter,
                width: cells.len(),
                time,
                time_format,
                has_decimal_commas: false,
                shape,
            })
        })
    }

    fn time(&self, cells: &Cells, column: usize) -> Result<f64, String> {
        let cell = cells.get(column);
        let number = || match self.has_decimal_commas {
            true => values::number_with_decimal_comma(cell),
            false => values::number(cell, self.delimiter != Delimiter::Byte(b',')),
        };
        let time = match self.time_format {
            TimeFormat::Date => values::date(cell),
            TimeFormat::TwoColumns => values::date_and_time(cell, cells.get(column + 1)),
            TimeFormat::Seconds => number(),
            TimeFormat::Days => number().map(|days| days * 86_400.0),
            TimeFormat::SecondsOrDays => {
                return Err(format!(
                    "{} may be seconds or a spreadsheet's day number; name the column seconds or days",
                    excerpt(cell)
                ));
            }
        };
        time.ok_or_else(|| format!("{} is no time; {NO_TIME}", excerpt(cell)))
    }

    fn read(&mut self, cells: &Cells, log: &mut Readings) -> Result<(), String> {
        if cells.iter().skip(self.width).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "this row has {} cells, the first one {}",
                cells.len(),
                self.width
            ));
        }
        self.has_decimal_commas |=
            self.delimiter == Delimiter::Byte(b';') && cells.get(self.time).contains(&b',');
        let time = self.time(cells, self.time)?;
        match self.shape {
            TableShape::Wide(ref columns) => columns
                .iter()
                .take_while(|(column, _)| *column < cells.len())
                .try_for_each(|(column, name)| log.add(name, time, Some(cells.get(*column)))),
            TableShape::Long { sensor, value } => {
                log.add(cells.get(sensor), time, value.map(|column| cells.get(column)))
            }
            TableShape::Intervals(end) => {
                let sensor =
                    cells.get(end + 1 + usize::from(self.time_format == TimeFormat::TwoColumns));
                log.add(sensor, time, None).and(log.add(sensor, self.time(cells, end)?, None))
            }
        }
    }
}

#[derive(Default)]
struct Readings {
    /// Each sensor's readings: the time, and a number that stands for the value if there is one.
    sensors: BTreeMap<Vec<u8>, Vec<(f64, Option<u64>)>>,
    readings: usize,
}

impl Readings {
    fn add(&mut self, sensor: &[u8], time: f64, value: Option<&[u8]>) -> Result<(), String> {
        if sensor.is_empty() || sensor.len() > MAX_NAME_BYTES {
            return Err(format!("a sensor needs a name of 1 to {MAX_NAME_BYTES} bytes"));
        }
        if self.readings == MAX_EVENTS || self.sensors.len() > MAX_SENSORS {
            return Err("the log is too large from here on; use a part of it".into());
        }
        if !value.is_some_and(values::is_absent) {
            self.readings += 1;
            self.sensors.entry(sensor.to_vec()).or_default().push((time, value.map(fingerprint)));
        }
        Ok(())
    }

    fn finish(self) -> Vec<SensorEvents> {
        let start =
            self.sensors.values().flatten().map(|reading| reading.0).fold(f64::MAX, f64::min);
        let changes = |(name, mut readings): (Vec<u8>, Vec<(f64, Option<u64>)>)| {
            readings.sort_by(|a, b| a.0.total_cmp(&b.0));
            readings.dedup_by(|later, earlier| later.1.is_some() && later.1 == earlier.1);
            let mut times: Vec<f64> = readings.iter().map(|reading| reading.0 - start).collect();
            times.dedup();
            SensorEvents { name: String::from_utf8_lossy(&name).into_owned(), times }
        };
        self.sensors.into_iter().map(changes).collect()
    }
}

/// A hash of a value, which is equal for `1` and `1.0`.
fn fingerprint(value: &[u8]) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    let as_text = || BuildHasherDefault::<DefaultHasher>::new().hash_one(value);
    values::number(value, true).map_or_else(as_text, f64::to_bits)
}
