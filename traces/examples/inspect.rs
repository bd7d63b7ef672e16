//! Shows how a trace is read: `inspect TRACE [--count]`. Records go to standard output, and what
//! was recognised, skipped or doubted to standard error.

use std::error::Error;
use std::io::{BufWriter, Write};
use std::process::ExitCode;
use std::time::Instant;

use poolcache_traces::{Captured, Options, Record, Request, Trace};

fn main() -> ExitCode {
    inspect()
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn inspect() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: inspect TRACE [--count]")?;
    let only_count = std::env::args_os().any(|argument| argument == "--count");
    let mut out = BufWriter::new(std::io::stdout().lock());
    let start = Instant::now();
    let mut trace = Trace::open(path.as_ref(), &Options::default())?;
    let mut records = 0_u64;
    while let Some(record) = trace.next_record()? {
        records += 1;
        match record {
            _ if only_count => {}
            Record::Request(Request { name, size, time, client }) => {
                writeln!(out, "{name} size {size:?} time {time:?} client {client:?}")?;
            }
            Record::Packet(Captured { frame, time, from, to }) => {
                writeln!(
                    out,
                    "{time:?} {} > {}: type {}, {} bytes",
                    from.id,
                    to.id,
                    frame[0],
                    frame.len()
                )?;
            }
        }
    }
    out.flush()?;
    eprintln!("{}: {records} records", trace.description());
    if only_count {
        eprintln!("{:.1} million a second", records as f64 / start.elapsed().as_secs_f64() / 1e6);
    }
    trace.skipped().iter().for_each(|skipped| eprintln!("{skipped}"));
    trace.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(())
}
