//! Writes a workload to a file, in the format and compression that its extensions name.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::Workload;
use super::write::{OutputFormat, generate};
use crate::Error;
use crate::error::is_standard_stream;

/// How an output file is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Compression {
    /// Not at all.
    None,
    /// With gzip.
    Gzip,
    /// With Zstandard.
    Zstd,
}

/// The format and compression that a file's extensions name, as in `zipf.csv.gz`. The default is
/// one name a line.
fn output_for(path: &Path) -> Result<(OutputFormat, Compression), Error> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut extensions: Vec<_> = name.split('.').skip(1).collect();
    let compression =
        match extensions.pop_if(|extension| matches!(*extension, "gz" | "zst" | "zstd")) {
            Some("gz") => Compression::Gzip,
            Some(_) => Compression::Zstd,
            None => Compression::None,
        };
    let format = match extensions.pop().unwrap_or_default() {
        "csv" => OutputFormat::Csv,
        "tsv" => OutputFormat::Tsv,
        "log" => OutputFormat::WebLog,
        "pcap" | "cap" => OutputFormat::Pcap,
        "pcapng" => OutputFormat::Pcapng,
        extension @ ("bin" | "oraclegeneral" | "json" | "jsonl" | "xlsx" | "zip" | "xz" | "bz2"
        | "lz4" | "tar") => {
            let hint = "use .txt, .csv, .tsv, .log, .pcap or .pcapng, then .gz or .zst if you like";
            return Err(Error::new(path, format!("cannot write .{extension} files; {hint}")));
        }
        _ => OutputFormat::Keys,
    };
    Ok((format, compression))
}

/// Writes a workload to a file as its endings ask (`.txt`, `.csv`, `.tsv`, `.log`, `.pcap` or
/// `.pcapng`, then `.gz` or `.zst`), or to standard output for `-`.
pub fn generate_file(workload: &Workload, path: &Path) -> Result<(), Error> {
    let (format, compression) = output_for(path)?;
    let label = if is_standard_stream(path) { Path::new("standard output") } else { path };
    // Checked first, so that a mistyped option does not empty an existing file.
    workload.ranks().map(drop).map_err(|error| Error::new(label, error))?;
    let write = || {
        if is_standard_stream(path) {
            return generate(workload, format, io::stdout().lock());
        }
        let file = File::create(path)?;
        match compression {
            Compression::None => generate(workload, format, file),
            Compression::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
                generate(workload, format, &mut encoder)?;
                encoder.try_finish()
            }
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                generate(workload, format, &mut encoder)?;
                encoder.do_finish()
            }
        }
    };
    match write() {
        // A reader such as `head` may leave once it has enough.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::new(label, error)),
        _ => Ok(()),
    }
}
