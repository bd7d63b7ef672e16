//! Request logs that are sound, however they were saved.

use std::collections::HashMap;

use poolcache_traces::{Format, Options, Trace};

use crate::{assert_refused, column, file, gzip, oracle, read, read_with, utf16, zstd};

pub const TABLE: &str = "time,client,url,size\n0.5,c1,/a/b,1200\n2,c2,/é,30\n3,c1,/a/b,1200\n";

pub const WEB_LOG: &str = r#"h1 - - [01/Aug/1995:00:00:01 -0400] "GET /a/b.gif HTTP/1.0" 200 1839
h2 - ann [29/Feb/2024:12:00:00 +0100] "POST /q?x=1,2 HTTP/1.1" 404 - "http://r/" "Agent \"1\" 200 3"
h3 - - [01/Jan/1970:00:00:09 +0000] "GET /old" 200 7
site:443 h4 - - [01/Jan/1970:00:00:10 +0000] "GET /a "b" c HTTP/1.0" 200 8
"#;

#[test]
fn a_table_gives_name_size_time_and_client() {
    let table = read(TABLE);
    assert_eq!(table.format, Format::Table);
    assert_eq!(table.requests[0], ("/a/b".into(), Some(1200), Some(0.5), Some("c1".into())));
    assert_eq!(table.names(), ["/a/b", "/%C3%A9", "/a/b"]);
}

#[test]
fn how_a_table_is_saved_changes_no_result() {
    let marked = format!("\u{feff}{TABLE}");
    let quoted: String =
        TABLE.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    let texts = [
        marked.clone(),
        quoted,
        TABLE.replace('\n', "\r\n"),
        TABLE.replace('\n', "\r"),
        TABLE.replace('\n', "\n\n,,,\n  \n"),
        TABLE.replace('\n', ",\n"),
        TABLE.replace(',', ";").replace('.', ","),
        TABLE.replace(',', "\t"),
        TABLE.replace(',', "|"),
        TABLE.replace(',', "   "),
        TABLE.replace(',', ", "),
        TABLE.replace("time,client,url", "Time (s),Client ID,URL"),
        TABLE.replace("1200", "\"1,200\""),
        TABLE.trim_end().into(),
        format!("Requests by name\n\n{TABLE}"),
        format!("Requests,,,\nExported 2024, by url\n{TABLE}"),
        format!("sep=,\n{TABLE}"),
        format!("# {TABLE}"),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(TABLE, u16::to_le_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        gzip(TABLE),
        zstd(TABLE),
        gzip(zstd(utf16(&marked, u16::to_le_bytes))),
        [gzip(&TABLE[..30]), gzip(&TABLE[30..])].concat(),
        [zstd(&TABLE[..30]), zstd(&TABLE[30..])].concat(),
    ];
    let expected = read(TABLE).requests;
    for content in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let (reading, shown) = (read(&content), String::from_utf8_lossy(&content));
        assert_eq!((&reading.requests, reading.skips()), (&expected, vec![]), "{shown}");
    }
}

#[test]
fn quoted_cells_may_hold_delimiters_quotes_and_line_breaks() {
    let table = read("note,url\n\"two\nlines\",\"/a,b\"\nx,\"/say\"\"hi\"\"\"\n");
    assert_eq!((table.names(), table.skips()), (vec!["/a%2Cb", "/say%22hi%22"], vec![]));
    let table = read("url,a,b\n/a,\"1\n\"\"2\"\"\n3\",\"4\n5\"\n/b,,\n/c,,\n/d,,\n");
    assert_eq!((table.names(), table.skips()), (vec!["/a", "/b", "/c", "/d"], vec![]));
}

#[test]
fn times_and_sizes_are_read_in_their_usual_spellings() {
    let time =
        |header: &str, cell: &str| read(format!("url\t{header}\n/a\t{cell}\n")).requests[0].2;
    assert_eq!(time("time_ms", "1500"), Some(1.5));
    assert_eq!(time("time", "1,300.5"), Some(1300.5));
    assert_eq!(time("time", "1,300"), None);
    assert_eq!(time("time", "2023-02-29"), None);
    assert_eq!(time("time", "1970-12-31"), Some(364.0 * 86_400.0));
    assert_eq!(time("timestamp", "2024-03-01T11:00:00.25+01:00"), Some(1_709_287_200.25));
    assert_eq!(time("date\ttime", "2024-03-01\t10:00:00"), Some(1_709_287_200.0));
    assert_eq!(read("url;time\n/a;1.400\n/b;1.400,5\n").requests[0].2, Some(1400.0));
    assert_eq!(read("url;time\n/a;1.400\n/b;1.5\n").requests[0].2, Some(1.4));
    let size = |cell: &str| read(format!("url;size\n/a;{cell}\n")).requests[0].1;
    for cell in ["30000", "30.000", "30,000", "30 000", "30000.0", "3e4"] {
        assert_eq!(size(cell), Some(30_000), "{cell}");
    }
    let doubtful = read("url,size\n/a,30.000\n");
    assert_eq!(doubtful.requests[0].1, None);
    assert!(doubtful.warnings[0].contains("line 2") && doubtful.warnings[0].contains("30.000"));
}

#[test]
fn times_that_look_like_another_unit_than_seconds_are_warned_of_until_the_header_says() {
    let table = |header: &str, first: &str| read(format!("url;{header}\n/a;{first}\n/b;-\n"));
    for (first, hint) in
        [("45123.52", "time_days"), ("45123,52", "time_days"), ("1709287200250", "time_ms")]
    {
        assert!(table("Time", first).warnings[0].contains(hint), "{first}");
        assert!(table("time_s", first).warnings.is_empty());
    }
    for first in ["0", "1709287200.25", "2024-02-29"] {
        assert!(table("time", first).warnings.is_empty(), "{first}");
    }
    let seconds = table("Time (days)", "45123.52").requests[0].2.unwrap();
    assert!((seconds - 3_898_672_128.0).abs() < 1e-3, "{seconds}");
}

#[test]
fn the_key_column_can_be_given_by_header_or_number() {
    for (content, wanted) in [
        ("when,My Thing\n1,7\n2,8\n", "my_thing"),
        ("when,what\n1,7\n2,8\n", "2"),
        ("A title\nwhen,what\n1,7\n2,8\n", "2"),
        ("1,7\n2,8\n", "2"),
        ("1 7 x\n2 8 y\n", "2"),
        ("name,url\n7,/a\n8,/b\n", "1"),
        ("thing\n7\n8\n", "thing"),
        ("7\n8\n", "1"),
    ] {
        assert_eq!(read_with(content, &column(wanted)).unwrap().names(), ["/7", "/8"], "{content}");
    }
}

#[test]
fn the_only_column_of_urls_is_the_key_with_a_warning() {
    for content in ["1 /a 200\n2 /b 200\n", "when,what\n1,/a\n2,/b\n"] {
        let table = read(content);
        assert_eq!(table.names(), ["/a", "/b"]);
        assert!(table.warnings[0].contains("column 2"));
    }
}

#[test]
fn a_row_that_holds_a_header_word_is_no_header() {
    let table = read_with("a,x\nb,y\nc,name\nd,z\n", &column("2")).unwrap();
    assert_eq!(table.requests.len(), 4);
    assert_eq!(read("apple\nname\npear\n").requests.len(), 3);
}

#[test]
fn a_list_of_keys_may_have_a_header_a_title_and_quotes() {
    for content in [
        "/a\n/b\n",
        "URL\n/a\n/b\n",
        "My list\nname\n/a\n/b\n",
        "# made today\n/a\n\n\"/b\"",
        " /a \r\n/b\r\n",
    ] {
        assert_eq!(read(content).names(), ["/a", "/b"], "{content}");
    }
    let list = read("/a\n/map?1,2\n/b\n");
    assert_eq!((list.format, list.names()[1]), (Format::Keys, "/map%3F1%2C2"));
}

#[test]
fn the_format_option_overrides_the_content() {
    let keys = Options { format: Some("KEYS".parse().unwrap()), ..Options::default() };
    assert_eq!(read_with(TABLE, &keys).unwrap().requests.len(), 4);
    assert!(Format::ALL.iter().all(|format| format.to_string().parse() == Ok(*format)));
    assert!("xls".parse::<Format>().unwrap_err().to_string().contains("oracle-general"));
    assert_refused(TABLE, &Options { format: Some(Format::Pcap), ..keys }, "no pcap");
}

#[test]
fn a_web_log_is_keyed_by_the_url_whatever_the_method_or_status() {
    let log = read(WEB_LOG);
    let request =
        |name: &str, size, time, client: &str| (name.into(), size, Some(time), Some(client.into()));
    let expected = [
        request("/a/b.gif", Some(1839), 807_249_601.0, "h1"),
        request("/q%3Fx%3D1%2C2", None, 1_709_204_400.0, "h2"),
        request("/old", Some(7), 9.0, "h3"),
        request("/a%20%22b%22%20c", Some(8), 10.0, "h4"),
    ];
    assert_eq!((log.format, &log.requests[..]), (Format::WebLog, &expected[..]));
}

#[test]
fn an_id_has_one_name_in_every_format() {
    let records = read(oracle([0, 42, u64::MAX]));
    assert_eq!(records.format, Format::OracleGeneral);
    assert_eq!(records.requests[1], ("/42".into(), Some(512), Some(8.0), None));
    assert_eq!(records.names(), read(format!("0\n42\n{}\n", u64::MAX)).names());
    assert_eq!(records.names(), read(format!("op,lbn\nr,0\nr,42\nw,{}\n", u64::MAX)).names());
}

#[test]
fn different_keys_have_different_names() {
    let parts = ["", "/", ".", "1", "a", "%61", "http://", "ndn:", "localhost", ":"];
    let mut keys = vec![String::new()];
    for _ in 0..5 {
        keys = keys.iter().flat_map(|key| parts.map(|part| format!("{key}{part}"))).collect();
    }
    keys.retain(|key| !key.is_empty());
    let list = Options { format: Some(Format::Keys), ..Options::default() };
    let reading = read_with(keys.join("\n"), &list).unwrap();
    assert_eq!(reading.requests.len(), keys.len());
    let mut owners = HashMap::new();
    for (name, key) in reading.names().into_iter().zip(&keys) {
        assert_eq!(*owners.entry(name).or_insert(key), key, "both are {name}");
        assert!(!format!("{name}/").starts_with("/localhost/"), "{key} would be confined");
    }
}

#[test]
fn a_url_falls_under_its_domain_read_backwards() {
    assert_eq!(
        read("http://example.org/a/b\n").names(),
        ["/org/example/a/b/http%3A%2F%2Fexample.org"]
    );
}

#[test]
fn an_object_is_fetched_in_segments_by_its_size() {
    let segmented = Options { segment: 1000.try_into().ok(), ..Options::default() };
    let table = read_with(
        "url,size\n/a,2001\n/huge,9000000000000\n/b,1000\n/c,0\n/d,-\n/e,big\n",
        &segmented,
    )
    .unwrap();
    let sizes: Vec<_> = table.requests.iter().map(|request| request.1).collect();
    assert_eq!(
        table.names(),
        ["/a/seg=0", "/a/seg=1", "/a/seg=2", "/b/seg=0", "/c/seg=0", "/d/seg=0"]
    );
    assert_eq!(sizes, [Some(1000), Some(1000), Some(1), Some(1000), Some(0), None]);
    assert_eq!(table.skips(), [("too_many_segments", 1, 3), ("unreadable_size", 1, 7)]);
    assert_refused("/a\n/b\n", &segmented, "--segment needs sizes");
}

#[test]
fn progress_ends_at_the_size_of_the_stored_file() {
    let text: String = (0..100_000).map(|id| format!("{id}\n")).collect();
    for content in [gzip(&text), zstd(&text), utf16(&text, u16::to_le_bytes), text.into_bytes()] {
        let file = file(&content);
        let mut trace = Trace::open(file.path(), &Options::default()).unwrap();
        assert!(trace.progress().read < content.len() as u64);
        while trace.next_record().unwrap().is_some() {}
        assert_eq!(
            (trace.progress().read, trace.progress().total),
            (content.len() as u64, Some(content.len() as u64))
        );
        assert_eq!(trace.place().to_string(), "line 100000 (offset 588884)");
    }
}
