//! Damaged logs are counted, and useless files are refused with their cause.

use poolcache_traces::{MAX_NAME, Options, Trace, read_prefixes, text};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::logs::WEB_LOG;
use crate::{assert_refused, column, file, gzip, oracle, read, utf16, zstd};

#[test]
fn a_damaged_row_costs_only_itself() {
    let long = "x".repeat(MAX_NAME);
    let table = read(format!(
        "time,url,size\n1,/a,1\n2\n3,/x,y,1\n4,,1\n5,\"/open,1\n6,/b,1\n7,\"/c\",1\ntime,url,size\n\
         8,/\0,1\n9,/{long},1\n# a note\n10\n11,/d,1\n12,/e,1\ns,-,B\nTotal,3,4\n"
    ));
    assert_eq!(table.names(), ["/a", "/b", "/c", "/d", "/e"]);
    let expected = [
        ("too_few_columns", 2, 3),
        ("too_many_columns", 1, 4),
        ("empty_key", 2, 5),
        ("unclosed_quote", 1, 6),
        ("repeated_header", 1, 9),
        ("control_bytes", 1, 10),
        ("name_too_long", 1, 11),
        ("comment", 1, 12),
        ("total_row", 1, 17),
    ];
    assert_eq!(table.skips(), expected);
}

#[test]
fn a_damaged_log_line_is_counted_with_its_place() {
    let log = read(format!(
        "junk\n{WEB_LOG}h - - [01/Aug/1995:00:00:01 -0400] \"-\" 408 0\nh - - [01/Aug/1995:00:00:01 -0400] \"GET /cu"
    ));
    assert_eq!(log.requests.len(), 4);
    assert_eq!(log.skips(), [("not_a_log_line", 2, 1), ("no_url", 1, 6)]);
}

#[test]
fn a_truncated_log_gives_its_whole_records_and_a_warning() {
    let text: String = (1_000_000..1_100_000).map(|id| format!("{id}\n")).collect();
    let wide = utf16(&text, u16::to_le_bytes);
    for whole in [gzip(&text), zstd(&text), gzip(&wide), wide, oracle(1_000_000..1_100_000)] {
        let log = read(&whole[..(whole.len() * 3 / 4) | 1]);
        assert!((10_000..100_000).contains(&log.requests.len()));
        assert!(log.names().iter().zip(1_000_000..).all(|(name, id)| *name == format!("/{id}")));
        assert_eq!(log.skips(), [("truncated", 1, log.requests.len() as u64 + 1)]);
        assert!(log.warnings[0].contains("truncated"));
    }
}

#[test]
fn a_file_with_nothing_usable_is_refused_with_the_cause() {
    let mut noise = vec![0; 100_000];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut noise);
    let mut corrupt = gzip("/a\n/b\n");
    *corrupt.last_mut().unwrap() ^= 1;
    let cases: [(&[u8], &str); 15] = [
        (b"", "empty"),
        (&gzip(""), "empty"),
        (b"\n \r\n,,\n", "blank lines"),
        (&[b'\n'; 1 << 20], "blank lines"),
        (b"time,name\n", "no usable request"),
        (b"name\n", "no usable request"),
        (b"time,name\n1,\n2,\n", "2 skipped as empty_key, the first at line 2"),
        (&noise, "neither text"),
        (&[0; 2400], "neither text"),
        (&[0; 1 << 20], "neither text"),
        (b"{\"url\": \"/a\"}\n", "JSON"),
        (b"<!DOCTYPE html>\n<html>\n", "HTML"),
        (b"PK\x03\x04....", "zip"),
        (&corrupt, "cannot decompress the gzip data"),
        (&gzip(gzip(gzip("/a\n"))), "more than twice"),
    ];
    for (content, cause) in cases {
        assert_refused(content, &Options::default(), cause);
    }
    let missing = Trace::open("no/such.csv".as_ref(), &Options::default()).err().unwrap();
    assert!(missing.to_string().starts_with("no/such.csv: "));
}

#[test]
fn a_log_that_starts_with_only_unusable_rows_is_given_up_early() {
    let rows = format!("time,name\n{}", "1,\n".repeat(300_000));
    assert_refused(rows, &Options::default(), "100000 skipped as empty_key");
}

#[test]
fn an_ambiguous_key_column_is_refused_with_the_cure() {
    for content in [
        "name,url\na,/b\n",
        "foo,bar\n1,2\n",
        "1,2,3\n4,5,6\n",
        "/a /b\n/c /d\n",
        "id,where\n1,/a\n",
    ] {
        assert_refused(content, &Options::default(), "ambiguous");
        assert_refused(content, &Options::default(), "--name-column");
    }
    assert_refused("time,name\n1,0,7\n2,5,8\n", &Options::default(), "more cells than the header");
    assert_refused("a,b\n1,2\n", &column("3"), "no column 3");
    assert_refused("a,b\n1,2\n", &column("c"), "The columns are 1 \"a\", 2 \"b\"");
    assert_refused(WEB_LOG, &column("2"), "is for tables");
}

#[test]
fn messages_carry_no_control_characters_from_the_file() {
    let rows = format!("a\x1b[2J,b\n{}", "1,2\n".repeat(5));
    assert_refused(rows, &Options::default(), "a\\u{1b}[2J");
}

#[test]
fn plain_text_readers_refuse_what_they_cannot_give_whole() {
    let wide = file(gzip(utf16("\u{feff}a\r\n\r\n😀", u16::to_be_bytes)));
    assert_eq!(text::read_to_string(wide.path(), 100).unwrap(), "a\r\n\r\n😀");
    assert!(text::read_to_string(wide.path(), 3).unwrap_err().to_string().contains("limit of 3"));
    let latin = file(b"a\ncaf\xe9\n");
    assert_eq!(text::read_to_string(latin.path(), 100).unwrap_err().place().unwrap().number, 2);
    let packed = gzip("abc");
    let cut = file(&packed[..packed.len() - 4]);
    assert!(read_prefixes(cut.path()).unwrap_err().to_string().contains("truncated"));
}
