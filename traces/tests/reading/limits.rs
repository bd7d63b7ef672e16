//! Input past a limit is refused with its cause, however it is packed.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use poolcache_traces::{Error, Options, Trace, read_prefixes, read_sensor_log, text};

use crate::logs::WEB_LOG;
use crate::packets::{UDP, data, ipv4, pcapng, raw, udp};
use crate::{Reading, assert_refused, file, gzip, oracle, read, utf16, zstd};

const MAX_LINE: usize = 64 << 10;

type Reader = fn(&Path) -> Result<(), Error>;
const TRACE: Reader = |path| Reading::of(path, &Options::default()).map(drop);
const PREFIXES: Reader = |path| read_prefixes(path).map(drop);
const SENSORS: Reader = |path| read_sensor_log(path).map(drop);
const TEXT: Reader = |path| text::read_to_string(path, usize::MAX).map(drop);

/// What a reader says of a pipe that gives `start`, and then `rest` for as long as it is read.
fn endless(reader: Reader, start: &[u8], rest: &[u8]) -> String {
    let (output, mut input) = std::io::pipe().unwrap();
    let rest = rest.repeat((1 << 16) / rest.len() + 1);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut parts = [start].into_iter().chain(std::iter::repeat_n(&rest[..], 4096));
            parts.try_for_each(|part| input.write_all(part)).expect_err("it was read to the end")
        });
        let outcome = reader(&path_of(&output));
        drop(output);
        outcome.unwrap_err().to_string()
    })
}

fn path_of(pipe: &impl AsRawFd) -> PathBuf {
    format!("/proc/self/fd/{}", pipe.as_raw_fd()).into()
}

#[test]
fn a_line_past_the_limit_is_an_error_at_its_place() {
    let line = |len| "x".repeat(len);
    assert_eq!(read(format!("/a\n{}\r\n/b\n", line(MAX_LINE))).skips(), [("name_too_long", 1, 2)]);
    let cause = "line 2 (offset 3): the line is longer than the limit of 65536";
    assert_refused(format!("/a\n{}\n", line(MAX_LINE + 1)), &Options::default(), cause);
    let (long, wide) = (line(1 << 20), utf16(&line(1 << 20), u16::to_le_bytes));
    for rest in [gzip(&long), zstd(&long), gzip(zstd(&wide)), wide, long.into()] {
        for reader in [TRACE, PREFIXES, SENSORS] {
            let said = endless(reader, b"", &rest);
            assert!(said.contains("line 1 (offset 0): the line is longer"), "{said}");
        }
    }
}

#[test]
fn a_decompression_bomb_is_refused() {
    let blanks = format!("{}\n", " ".repeat(60_000)).repeat(100);
    let bombs = [gzip(&blanks).repeat(20), zstd(&blanks).repeat(9), zstd(gzip("").repeat(1 << 17))];
    for (bomb, start) in bombs.iter().zip([gzip("/a\n"), zstd("/a\n"), zstd(gzip("/a\n"))]) {
        let file = file([&start[..], bomb].concat());
        assert!(TEXT(file.path()).unwrap_err().to_string().contains("expands more than 500 times"));
        for reader in [TRACE, PREFIXES, SENSORS] {
            let said = reader(file.path()).unwrap_err().to_string();
            assert!(said.contains("expands more") || said.contains("are blank"), "{said}");
        }
    }
}

#[test]
fn a_zstd_window_past_the_limit_is_refused_with_the_cure() {
    // A frame's header, whose last byte asks for a window of 2^(10 + n) bytes, and one raw block.
    let frame = |n: u8| [&[0x28, 0xb5, 0x2f, 0xfd, 0, n << 3, 0x19, 0, 0][..], b"/a\n"].concat();
    assert_eq!(read(frame(17)).names(), ["/a"]);
    assert_refused(frame(18), &Options::default(), "--long=31");
}

#[test]
fn packing_that_is_not_read_is_named_also_inside_another() {
    let mut tar = vec![0; 512];
    tar[0] = b'a';
    tar[257..262].copy_from_slice(b"ustar");
    tar.extend(b"/a\n");
    for (content, cause) in [
        (&b"\xfd7zXZ\0\0\x04"[..], "xz"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\x04\x22\x4d\x18\x64", "lz4"),
        (b"\x1f\x9d\x90abc", "(.Z)"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"PK\x03\x04....", "zip"),
        (&tar, "tar archive"),
    ] {
        assert_refused(content, &Options::default(), cause);
        assert_refused(gzip(content), &Options::default(), cause);
    }
}

#[test]
fn input_that_goes_on_blank_or_damaged_for_ever_is_given_up() {
    let (packet, blank) = ([ipv4(UDP, &udp(6363, &data(9)))], format!("{:999}\n", ""));
    let (comment, junk) = (format!("#{blank}"), blank.replace(' ', "x"));
    let (pcap, pcapng) = (raw(&packet), pcapng(u32::to_le_bytes, 101, &packet));
    let cases: [(Reader, &[u8], &[u8]); 7] = [
        (TRACE, b"/a\n", blank.as_bytes()),
        (TRACE, &WEB_LOG.repeat(100).into_bytes(), junk.as_bytes()),
        (TRACE, &oracle(1..2000), &[0]),
        (TRACE, &pcap, &[0]),
        (TRACE, &pcapng, &[0]),
        (PREFIXES, b"/a\n", comment.as_bytes()),
        (SENSORS, b"time,a\n1,0\n", blank.as_bytes()),
    ];
    for (reader, start, rest) in cases {
        let said = endless(reader, start, rest);
        assert!(said.contains("more than 64 MiB are blank or unusable"), "{said}");
    }
    assert!(endless(SENSORS, b"", b"prose\n").contains("line 1001"));
}

#[test]
fn a_stop_ends_the_wait_for_a_silent_pipe() {
    let ((output, mut input), stop) = (std::io::pipe().unwrap(), Arc::new(AtomicBool::new(false)));
    let writer =
        std::thread::spawn(move || input.write_all(&b"/a\n".repeat(50_000)).map(|()| input));
    let options = Options { stop: Some(stop.clone()), ..Options::default() };
    let mut trace = Trace::open(&path_of(&output), &options).unwrap();
    (0..50_000).for_each(|_| assert!(trace.next_record().unwrap().is_some()));
    let _open = writer.join().unwrap().unwrap();
    std::thread::spawn(move || stop.store(true, Relaxed));
    assert!(trace.next_record().unwrap_err().to_string().contains("interrupted"));
}
