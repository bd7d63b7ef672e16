//! Files that would take far more time or memory than their size suggests.

use poolcache_topology::parse;

fn refusal(text: &str) -> String {
    parse(text).expect_err("accepted").to_string()
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

#[test]
fn xml_entities_are_neither_expanded_nor_fetched() {
    let laughs =
        numbered(12, |n| format!("<!ENTITY e{} '{}'>", n + 1, format!("&e{n};").repeat(10)));
    for entities in
        [format!("<!ENTITY e0 'ha'>{laughs}"), "<!ENTITY e12 SYSTEM 'other.txt'>".into()]
    {
        let text = format!("<!DOCTYPE graphml [{entities}]><graphml><node id='&e12;'/></graphml>");
        assert!(refusal(&text).contains("needs no DOCTYPE"));
    }
}

#[test]
fn xml_that_is_too_deep_or_too_wide_is_refused_before_it_is_parsed() {
    assert!(refusal(&"<a b='/>'>".repeat(100_000)).contains("nest deeper than 64"));
    let wide = format!("<graphml>\n<node {}", numbered(500_000, |n| format!("a{n}='' ")));
    assert!(refusal(&wide).starts_with("line 2: an element and those around it have over 128"));
    let level = |depth| format!("<a {}>", numbered(50, |n| format!("xmlns:n{depth}x{n}='u' ")));
    assert!(refusal(&numbered(3, level)).contains("over 128 attributes"));
}

#[test]
fn defaults_do_not_multiply_with_the_nodes() {
    let nodes = numbered(50_000, |n| format!("<node id='{n}'/>"));
    let key =
        |name: &str, value: &str| format!("<key id='{name}'><default>{value}</default></key>");
    let map = |keys: String| format!("<graphml>{keys}{nodes}</graphml>");
    assert!(refusal(&map(key("label", &"x".repeat(1 << 20)))).contains("at most 256 bytes"));
    assert!(refusal(&map(key("prefix", &"/a ".repeat(80)))).contains("at most 100000 prefixes"));
    let unread = numbered(50_000, |n| key(&format!("k{n}"), "1"));
    assert_eq!(parse(&map(unread)).unwrap().nodes().len(), 50_000);
}

#[test]
fn names_and_their_number_are_bounded() {
    let long = "x".repeat(1025);
    for (text, cause) in [
        (format!("{long} b 1"), "line 1: a node's name has at most 256 bytes, not 1025"),
        (format!("[nodes]\na: pool={long}"), "line 2: a pool has at most 256 bytes"),
        (format!("[nodes]\na: prefix={long}"), "line 2: a prefix has at most 1024 bytes"),
        (
            numbered(1_000_001, |n| format!("a{n} b{n} 1\n")),
            "line 1000001: a map has at most 2000000 nodes",
        ),
    ] {
        assert!(refusal(&text).starts_with(cause), "{cause}");
    }
}

#[test]
fn a_message_stays_short_whatever_it_quotes() {
    let nodes = numbered(10_000, |n| format!("n{n}:\n"));
    for text in
        [format!("[nodes]\n{nodes}[links]\nn1:elsewhere"), format!("a b {}", "9x".repeat(9999))]
    {
        assert!(refusal(&text).len() < 500);
    }
}
