//! Cutting a sweep into shards, and putting their files together again.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Measurements, memory};

/// One of several equal parts of a sweep, written `I/N`.
///
/// `I` may count from 0 or from 1: `0/N` is the same part as `N/N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    number: usize,
    of: usize,
}

impl Shard {
    pub(crate) fn has(self, job: usize) -> bool {
        job % self.of + 1 == self.number
    }

    /// A name for the file of its measurements.
    pub fn file_name(self) -> String {
        format!("shard-{}-of-{}.json", self.number, self.of)
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once('/').map(|(number, of)| (number.trim().parse(), of.trim().parse())) {
            Some((Ok(number), Ok(of))) if of > 0 && number <= of => {
                Ok(Self { number: if number == 0 { of } else { number }, of })
            }
            _ => Err(Error::new("write a shard as I/N, such as 3/8, with I at most N")),
        }
    }
}

impl Measurements {
    /// Puts the files of a sweep's shards together. A folder stands for the shards' files in it.
    pub fn merge(paths: &[PathBuf]) -> Result<Self, Error> {
        let files =
            paths.iter().map(|path| shard_files(path)).collect::<Result<Vec<_>, _>>()?.concat();
        let (first, others) =
            files.split_first().ok_or_else(|| Error::new("there is no shard to merge"))?;
        let mut all = Self::read(first)?;
        for file in others {
            let part = Self::read(file)?;
            if part.plan.identity() != all.plan.identity() {
                let why = format!(
                    "its scenario, map, log or version differs from that of {}",
                    first.display()
                );
                return Err(Error::in_file(file, why));
            }
            all.samples.extend(part.samples);
        }
        all.samples.sort_by_key(|sample| sample.job);
        // A shard that is given twice does no harm, since it holds the same numbers.
        all.samples.dedup();
        Ok(all)
    }

    fn read(path: &Path) -> Result<Self, Error> {
        let limit = memory::available() / 8;
        let file = File::open(path).map_err(|why| Error::in_file(path, why))?;
        let mut file = BufReader::new(file.take(limit));
        serde_json::from_reader(&mut file).map_err(|why| match file.get_ref().limit() {
            0 => Error::in_file(
                path,
                format!("it is longer than {limit} bytes, an eighth of the free memory"),
            ),
            _ => Error::in_file(path, format!("not the output of `sim --shard`: {why}")),
        })
    }

    /// Fails unless every run of every combination is here exactly once.
    pub(crate) fn check_complete(&self) -> Result<(), Error> {
        let jobs = self.plan.combinations.len().saturating_mul(self.plan.runs as usize);
        if self.samples.windows(2).any(|pair| pair[0].job == pair[1].job)
            || self.samples.len() > jobs
            || jobs == 0
        {
            return Err(Error::new(
                "the shards contradict each other; run them again with one build",
            ));
        }
        let absent = |&job: &usize| self.samples.get(job).is_none_or(|sample| sample.job != job);
        let Some(job) = (0..jobs).find(absent) else { return Ok(()) };
        let of = self.shard.map_or(1, |shard| shard.of.max(1));
        let (present, number) = (self.samples.len(), job % of + 1);
        Err(Error::new(format!(
            "shard {number}/{of} is missing: only {present} of {jobs} runs are here"
        )))
    }
}

fn shard_files(path: &Path) -> Result<Vec<PathBuf>, Error> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in path.read_dir().map_err(|why| Error::in_file(path, why))? {
        let entry = entry.map_err(|why| Error::in_file(path, why))?;
        if entry
            .file_name()
            .to_str()
            .is_some_and(|name| name.starts_with("shard-") && name.ends_with(".json"))
        {
            files.push(entry.path());
        }
    }
    if files.is_empty() {
        return Err(Error::in_file(path, "this folder holds no file named shard-*.json"));
    }
    files.sort();
    Ok(files)
}
