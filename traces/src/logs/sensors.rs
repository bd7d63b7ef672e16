//! Sensor logs: when each sensor's value changed.

use std::collections::BTreeMap;
use std::path::Path;

use super::table::cells::{Cells, Delimiter};
use super::textual::is_comment;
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
    let (mut header, mut layout, mut log) = (Vec::new(), None, Log::default());
    let mut title_lines = 0;
    lines.input.expect_record();
    while let Some(line) = lines.next_bytes()? {
        let is_rule = line.iter().all(|byte| b"-=,;|\" \t\r".contains(byte));
        if is_rule || is_comment(line) || line.starts_with(b"Length:") {
            continue;
        }
        layout = layout.or_else(|| Layout::of(&header, line));
        let Some(layout) = &mut layout else {
            // A row that is passed over here would be lost without a word.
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
            lines.input.expect_record();
        }
    }
    if log.sensors.is_empty() {
        return Err(Error::new(path, format!("it has no row with a time and a sensor; {NO_TIME}")));
    }
    Ok(log.finish())
}

enum Shape {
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
enum Clock {
    Date,
    /// The time of day is in the next column.
    TwoColumns,
    Seconds,
    /// As spreadsheets count them.
    Days,
    /// Either of those two: the header does not say, and the first row could be a day number.
    Unclear,
}

struct Layout {
    delimiter: Delimiter,
    width: usize,
    time: usize,
    clock: Clock,
    /// Whether a time so far had one.
    has_decimal_commas: bool,
    shape: Shape,
}

impl Layout {
    /// `None` unless `row` is a row of data.
    fn of(header: &[u8], row: &[u8]) -> Option<Self> {
        Delimiter::ALL.into_iter().find_map(|delimiter| {
            let (mut titles, mut cells) = (Cells::default(), Cells::default());
            titles.split(header, delimiter).and(cells.split(row, delimiter)).ok()?;
            // R writes a label before each row, and no header above it.
            let shift = usize::from(titles.len() + 1 == cells.len());
            let title =
                |column: usize| column.checked_sub(shift).map_or(&[][..], |c| titles.get(c));
            let mut columns = 0..cells.len();
            let titled = |names: &[&str]| {
                let is_named =
                    |c: &usize| names.iter().any(|n| title(*c).eq_ignore_ascii_case(n.as_bytes()));
                (0..cells.len()).find(is_named)
            };
            let is_date = |column: &usize| values::date(cells.get(*column)).is_some();
            let numeric =
                |names| titled(names).and_then(|c| Some((c, values::number(cells.get(c), true)?)));
            let counted = match [&SECOND_HEADERS[..], &DAY_HEADERS, &TIME_HEADERS].map(numeric) {
                [Some((column, _)), ..] => Some((column, Clock::Seconds)),
                [_, Some((column, _)), _] => Some((column, Clock::Days)),
                [.., Some((column, first))] if values::is_day_number(first) => {
                    Some((column, Clock::Unclear))
                }
                [.., bare] => bare.map(|(column, _)| (column, Clock::Seconds)),
            };
            let dated = columns.find(is_date).map(|column| (column, Clock::Date));
            let (time, clock) = dated.or(counted).filter(|_| cells.len() > 1)?;
            let clock = match cells.get(time + 1) {
                _ if clock != Clock::Date => clock,
                next if next.contains(&b':')
                    && values::day_and_clock(cells.get(time), next).is_some() =>
                {
                    Clock::TwoColumns
                }
                _ => Clock::Date,
            };
            let next = time + 1 + usize::from(clock == Clock::TwoColumns);
            let shape = if is_date(&next) {
                Shape::Intervals(next)
            } else if let Some(sensor) = titled(&SENSOR_HEADERS) {
                Shape::Long { sensor, value: titled(&VALUE_HEADERS) }
            } else {
                let name = |column: usize| match title(column) {
                    [] => (column + 1).to_string().into_bytes(),
                    title => title.to_vec(),
                };
                // What stands before the time is a sensor unless it numbers the rows.
                let label = titled(&LABEL_HEADERS);
                let before = (0..time).filter(|&c| !title(c).is_empty() && label != Some(c));
                Shape::Wide(
                    before.chain(next..cells.len()).map(|column| (column, name(column))).collect(),
                )
            };
            Some(Self {
                delimiter,
                width: cells.len(),
                time,
                clock,
                has_decimal_commas: false,
                shape,
            })
        })
    }

    fn time(&self, cells: &Cells, column: usize) -> Result<f64, String> {
        let cell = cells.get(column);
        let number = || match self.has_decimal_commas {
            true => values::number_among_commas(cell),
            false => values::number(cell, self.delimiter != Delimiter::Byte(b',')),
        };
        let time = match self.clock {
            Clock::Date => values::date(cell),
            Clock::TwoColumns => values::day_and_clock(cell, cells.get(column + 1)),
            Clock::Seconds => number(),
            Clock::Days => number().map(|days| days * 86_400.0),
            Clock::Unclear => {
                return Err(format!(
                    "{} may be seconds or a spreadsheet's day number; name the column seconds or days",
                    excerpt(cell)
                ));
            }
        };
        time.ok_or_else(|| format!("{} is no time; {NO_TIME}", excerpt(cell)))
    }

    fn read(&mut self, cells: &Cells, log: &mut Log) -> Result<(), String> {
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
            Shape::Wide(ref columns) => columns
                .iter()
                .take_while(|(column, _)| *column < cells.len())
                .try_for_each(|(column, name)| log.add(name, time, Some(cells.get(*column)))),
            Shape::Long { sensor, value } => {
                log.add(cells.get(sensor), time, value.map(|column| cells.get(column)))
            }
            Shape::Intervals(end) => {
                let sensor = cells.get(end + 1 + usize::from(self.clock == Clock::TwoColumns));
                log.add(sensor, time, None).and(log.add(sensor, self.time(cells, end)?, None))
            }
        }
    }
}

#[derive(Default)]
struct Log {
    /// Each sensor's readings: the time, and a number that stands for the value if there is one.
    sensors: BTreeMap<Vec<u8>, Vec<(f64, Option<u64>)>>,
    readings: usize,
}

impl Log {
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

/// Equal for `1` and `1.0`.
fn fingerprint(value: &[u8]) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    let as_text = || BuildHasherDefault::<DefaultHasher>::new().hash_one(value);
    values::number(value, true).map_or_else(as_text, f64::to_bits)
}
