//! Files of prefixes.

use poolcache_traces::read_prefixes;

use crate::{file, gzip, utf16};

#[test]
fn names_are_read_as_they_stand_and_domains_backwards() {
    let text = "\u{feff}# routes\r\n/a/v=1  # versioned\r\n\r\nWWW.Example.org.\r\n\"ndn:/b\"\r\ncom\r\n/\r\n";
    for content in [text.into(), gzip(utf16(text, u16::to_le_bytes))] {
        let prefixes = read_prefixes(file(content).path()).unwrap();
        let uris: Vec<_> = prefixes.iter().map(ToString::to_string).collect();
        assert_eq!(uris, ["/a/v=1", "/org/example/www", "/b", "/com", "/"]);
    }
}

#[test]
fn a_line_that_is_no_prefix_is_an_error_at_its_place() {
    for line in ["1,example.org", "/a face7", "a..b", "/a/seg=x", "http://example.org"] {
        let error = read_prefixes(file(format!("/ok\n{line}\n")).path()).unwrap_err();
        assert!(
            error.to_string().contains(&format!("line 2 (offset 4): {line:?} is no prefix")),
            "{error}"
        );
    }
    assert!(read_prefixes(file("# none\n").path()).unwrap_err().to_string().contains("no prefix"));
}
