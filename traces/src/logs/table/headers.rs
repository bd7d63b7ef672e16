//! The usual names of columns. They are compared in lower case and without punctuation.

/// Names of the key column. A header from the first list wins over any from the second.
pub const KEYS: [&[&str]; 2] = [
    &[
        "name",
        "url",
        "uri",
        "key",
        "objid",
        "objectid",
        "lbn",
        "lba",
        "path",
        "contentname",
        "contentid",
        "objectname",
        "objectkey",
        "cachekey",
        "interestname",
        "requesturl",
        "requesturi",
        "requestpath",
        "csuri",
        "csuristem",
        "anonymizedkey",
    ],
    &[
        "id", "obj", "object", "item", "itemid", "content", "interest", "file", "fileid",
        "filename", "block", "blockid", "page", "pageid", "resource", "request", "videoid",
    ],
];

pub const SIZES: &[&str] = &[
    "size",
    "objsize",
    "objectsize",
    "bytes",
    "sizebytes",
    "sizeb",
    "contentlength",
    "length",
    "valuesize",
    "filesize",
    "responsesize",
    "bodybytessent",
    "bytessent",
    "scbytes",
];

pub const CLIENTS: &[&str] = &[
    "client",
    "clientid",
    "consumer",
    "clientip",
    "remoteaddr",
    "remotehost",
    "cip",
    "host",
    "ip",
    "node",
    "receiver",
    "user",
    "userid",
    "source",
    "src",
];

const TIMES: &[&str] = &[
    "time",
    "timestamp",
    "ts",
    "datetime",
    "clocktime",
    "requesttime",
    "timelocal",
    "unixtime",
    "epoch",
    "t",
    "date",
];

/// The header in lower case and without punctuation.
pub fn normalise(header: &[u8]) -> String {
    let text = String::from_utf8_lossy(header).to_lowercase();
    text.chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The column that has the earliest of `names`.
pub fn find(headers: &[String], names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| headers.iter().position(|header| header == name))
}

/// The time column, and how many of its units make a second if its header says: `time_ms` has 1000.
pub fn find_time(headers: &[String]) -> Option<(usize, Option<f64>)> {
    let ticks = |unit: &str| match unit {
        "" | "utc" => Some(None),
        "d" | "days" => Some(Some(1.0 / 86_400.0)),
        "s" | "sec" | "seconds" => Some(Some(1.0)),
        "ms" => Some(Some(1e3)),
        "us" | "µs" => Some(Some(1e6)),
        "ns" => Some(Some(1e9)),
        _ => None,
    };
    TIMES.iter().find_map(|name| {
        headers
            .iter()
            .enumerate()
            .find_map(|(index, header)| Some((index, ticks(header.strip_prefix(name)?)?)))
    })
}

pub fn has_key(headers: &[String]) -> bool {
    KEYS.iter().any(|names| find(headers, names).is_some())
}

/// Whether any of these headers is a usual one.
pub fn has_any(headers: &[String]) -> bool {
    has_key(headers)
        || find(headers, SIZES).or(find(headers, CLIENTS)).is_some()
        || find_time(headers).is_some()
}
