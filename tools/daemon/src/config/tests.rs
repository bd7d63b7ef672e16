use std::path::PathBuf;

use poolcache_dataplane::scheme::Need;
use poolcache_tables::Capacity;

use super::error::ConfigText;
use super::*;

const POOL: &str = "listen = [\"udp://0.0.0.0:7000\"]\n[pool]\nnode = \"a\"\n";
const A: &str = "{ name = \"a\", address = \"udp://10.0.0.1:7000\" }";

fn load(source: &Source, toml: &str) -> Result<Config, String> {
    source
        .check(&ConfigText { path: "node.toml".into(), text: toml.into() })
        .map_err(|error| error.to_string())
}

#[track_caller]
fn refuses(toml: &str, parts: &[&str]) -> String {
    let error = load(&Source::default(), toml).err().expect("it was accepted");
    assert!(parts.iter().all(|part| error.contains(part)), "{error}");
    error
}

#[test]
fn by_default_nothing_listens_beyond_this_host_and_nobody_else_manages() {
    let config = load(&Source::default(), "").unwrap();
    assert!(
        config.listen.iter().all(|uri| uri.socket_addr().is_some_and(|at| at.ip().is_loopback()))
    );
    assert!(config.metrics == MetricsAddress::Default && DEFAULT_METRICS.ip().is_loopback());
    assert_eq!(config.access, Access { user: host::user_id(), ..Access::default() });
    assert!(!config.faces.websocket_local);
}

#[test]
fn a_wrong_key_is_placed_and_the_right_one_suggested() {
    refuses(
        "[cache]\n  polcy = \"lru\"",
        &["node.toml:2:3", "did you mean \"policy\"?", "polcy = \"lru\""],
    );
    refuses("[[routes]]", &["node.toml:1:3", "did you mean \"route\"?"]);
    refuses("capacity = 5", &["belongs under [cache]"]);
    refuses("[cache]\nworkers = 2", &["node.toml:2:1", "belongs at the top"]);
    refuses("zzz = 1", &["unknown key \"zzz\"", "listen"]);
    refuses("[[route]]\nprefix = \"/a\"", &["node.toml:1:1", "missing key `via`"]);
}

#[test]
fn a_wrong_value_is_placed_and_explained() {
    refuses("workers = 0", &["node.toml:1:11", "from 1 to 64"]);
    refuses("workers = \"two\"", &["node.toml:1:11"]);
    refuses("cache.capacity = \"1 gig\"", &["node.toml:1:18", "512MiB"]);
    refuses("cache.capacity = -1", &["not a capacity"]);
    refuses("cache.policy = \"lur\"", &["did you mean \"lru\"?"]);
    refuses("cache.scheme = \"poolcache\"", &["node.toml:1:16", "add a [pool]"]);
    refuses(
        "[cache]\nscheme = \"probcache\"\nparameters.zzz = 1",
        &["node.toml:3:12", "unknown parameter"],
    );
    refuses("node.neighbours = [{ name = \"b\", via = \"udp://10.0.0.2\" }]", &["set node.name"]);
    refuses("log.level = \"warning\"", &["error, warn, info"]);
    refuses(
        "listen = [\"udp://127.0.0.1\",\n\"udp4://127.0.0.1:6363\"]",
        &["node.toml:2:1", "listed twice"],
    );
    refuses("metrics = 9363", &["write one like 127.0.0.1:9363"]);
    refuses("faces.unix_mode = 660", &["octal"]);
    refuses("workers = 2\ncpus = [0]", &["one CPU for each"]);
    refuses("cpus = [99999]", &["may not use CPU 99999"]);
    refuses("management.group = \"no such group\"", &["there is no group"]);
    refuses(
        "[[route]]\nprefix = \"/\"\nvia = \"udp://127.0.0.1\"",
        &["node.toml:3:7", "own address"],
    );
    refuses("[[strategy]]\nprefix = \"/\"\nname = \"multicst\"", &["did you mean \"multicast\"?"]);
    refuses("cache.capacity = 100.000", &["not a capacity"]);
    let error = refuses("\"\\u001b[2J\" = 1 # \u{202e}", &["unknown key"]);
    assert!(!error.contains(['\u{1b}', '\u{202e}']), "{error}");
}

#[test]
fn flags_override_the_file_and_their_routes_join_its_routes() {
    let source = Source {
        listen: vec!["tcp://127.0.0.1:1".into()],
        routes: vec!["/a/v=1=memif:///m?id=2".into()],
        capacity: Some(Capacity::Packets(7)),
        ..Source::default()
    };
    let file = "listen = [\"udp://127.0.0.1\"]\ncache.capacity = \"1GiB\"\n[[route]]\nprefix = \"/b\"\nvia = \"udp://10.0.0.1\"";
    let config = load(&source, file).unwrap();
    assert_eq!((config.listen.len(), config.capacity), (1, Capacity::Packets(7)));
    let routes: Vec<_> =
        config.routes.iter().map(|route| format!("{} {}", route.prefix, route.via)).collect();
    assert_eq!(routes, ["/b udp4://10.0.0.1:6363", "/a/v=1 memif:///m?id=2"]);
    let wrong = Source { routes: vec!["/a".into()], ..Source::default() };
    assert!(load(&wrong, "").is_err_and(|error| error.starts_with("--route /a: write PREFIX=URI")));
}

#[test]
fn a_pool_needs_this_node_distinct_members_and_a_secret() {
    let with = |members: &str| format!("{POOL}secret = \"s\"\nmembers = [{members}]");
    let config = load(&Source::default(), &with(A)).unwrap();
    assert_eq!(config.scheme.kind.name, "pool");
    refuses(
        &with(&format!("{A},\n{}", A.replace(".1:", ".2:"))),
        &["node.toml:6:10", "two members are called \"a\""],
    );
    refuses(&with(&format!("{A}, {}", A.replace("\"a\"", "\"b\""))), &["address of member \"a\""]);
    refuses(&with(&A.replace("\"a\"", "\"b\"")), &["node.toml:3:8", "is not among pool.members"]);
    refuses(&with(&A.replace("7000", "7001")), &["add \"udp://10.0.0.1:7001\" to `listen`"]);
    refuses(&with(&A.replace("udp", "tcp")), &["udp://HOST:PORT"]);
    refuses(&format!("{POOL}members = [{A}]"), &["needs `secret` or `secret_file`"]);
}

#[test]
fn no_error_shows_the_secret() {
    for line in [
        "secret = hunter2",
        "secrte = \"hunter2\"",
        "secret = \"hunter2",
        "secret = [\"hunter2\"]",
        "password = hunter2",
    ] {
        assert!(
            !refuses(&format!("{POOL}{line}\nmembers = [{A}]"), &["node.toml:4"])
                .contains("hunter2")
        );
    }
}

#[test]
fn a_secret_file_lies_beside_the_configuration_and_its_line_end_does_not_count() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("node.toml");
    std::fs::write(&file, format!("\u{feff}{POOL}secret_file = \"key\"\r\nmembers = [{A}]"))
        .unwrap();
    let source = Source { file: Some(file), ..Source::default() };
    assert!(source.load().is_err_and(|error| error.to_string().contains("cannot read")));
    std::fs::write(dir.path().join("key"), "open sesame\r\n").unwrap();
    assert_eq!(source.load().unwrap().pool.unwrap().secrets, [b"open sesame"]);
}

#[test]
fn the_packaged_file_and_every_example_in_the_manual_are_valid() {
    let packaged =
        include_str!("../../../../packaging/poolcache.toml").replace("group = \"poolcache\"", "");
    let pages = [
        include_str!("../../../../docs/operate/configuration.md"),
        include_str!("../../../../docs/operate/from-nfd.md"),
        include_str!("../../../../docs/operate/pool.md"),
    ];
    let examples = pages.iter().flat_map(|page| page.split("```toml\n").skip(1));
    let examples: Vec<_> = examples.filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() > 2);
    for toml in examples.into_iter().chain([&*packaged]) {
        // Anybody can read a secret that is printed there, so it must be replaced first.
        let secret = toml.split("\nsecret = \"").nth(1).and_then(|rest| rest.split('"').next());
        if secret.is_some() {
            refuses(toml, &["the manual's example", "openssl rand -hex 32"]);
        }
        let toml = secret.map_or(toml.into(), |secret| toml.replace(secret, "one of our own"));
        assert_eq!(load(&Source::default(), &toml).err(), None);
    }
}

#[test]
fn what_is_past_a_limit_is_refused_in_a_few_lines() {
    let (long, list) = ("x".repeat(100_000), "'/a',".repeat(4097));
    for (toml, cause) in [
        (format!("listen = [{list}]"), "more than 4096 entries"),
        (format!("iot.prefixes = [{list}]"), "more than 4096 entries"),
        (format!("{POOL}members = [{}]", format!("{A},").repeat(4097)), "more than 4096 entries"),
        (format!("node.regions = ['/{long}']"), "4096 bytes"),
        (format!("node.name = '{long}'"), "200 bytes"),
        (format!("listen = ['{long}']"), "write one like"),
        (format!("{long} = 1"), "unknown key"),
        (format!("cpus = {}", "[".repeat(100_000)), "node.toml:1:"),
        (format!("faces.idle_timeout_seconds = {}", i64::MAX), "out of range"),
        (
            "management.max_routes = 0\n[[route]]\nprefix = '/'\nvia = ''".into(),
            "more than 0 routes",
        ),
    ] {
        assert!(refuses(&toml, &[cause]).len() < 1000, "{cause}");
    }
}

#[test]
fn a_file_that_is_endless_or_no_utf8_is_refused() {
    let refusal = |file: PathBuf| {
        Source { file: Some(file), ..Source::default() }.load().err().unwrap().to_string()
    };
    assert!(refusal("/dev/zero".into()).contains("larger than 16 MiB"));
    let file = tempfile::NamedTempFile::new().unwrap();
    for (bytes, line) in [(&b"#\n# caf\xe9"[..], 2), (b"#\0\n\0", 1), (b"\x1f\x8b\x08", 1)] {
        std::fs::write(&file, bytes).unwrap();
        assert!(refusal(file.path().into()).contains(&format!(":{line}: this is not UTF-8")));
    }
}

#[test]
fn a_wrong_domain_or_controller_is_placed_and_explained() {
    for (keys, wanted) in [
        ("domain = ['a', 'b', 'a']", "3:21: this member is listed twice"),
        ("domain = ['a', '']", "3:16: a member needs a name"),
        ("domain = ['b', 'c']", "3:11: a domain includes this node"),
        ("controller = 'c'\ndomain = ['a', 'b']", "3:14: the controller is a member"),
        ("controller = 'c'", "3:14: the controller is a member"),
    ] {
        let error =
            load(&Source::default(), &format!("[node]\nname = 'a'\n{keys}")).err().expect(keys);
        assert!(error.contains(wanted), "{error}");
    }
}

#[test]
fn each_default_and_each_member_out_of_reach_is_reported() {
    let warnings = |toml: &str| load(&Source::default(), toml).unwrap().warnings().join("\n");
    let bare = warnings("cache.scheme = 'nccm'");
    for need in [Need::Neighbours, Need::Domain, Need::Controller] {
        assert!(bare.contains(need.default_rule()), "{bare}");
    }
    let told = "cache.scheme = 'nccm'\n[node]\nname = 'a'\ndomain = ['c', 'b', 'a']\n\
                    controller = 'b'\nneighbours = [{ name = 'b', via = 'udp://127.0.0.1:7001' }]\n";
    assert!(warnings(told).contains("/poolcache/node/c"));
    let route = "[[route]]\nprefix = '/poolcache/node/c'\nvia = 'udp://127.0.0.1:7001'";
    assert_eq!(warnings(&format!("{told}{route}")), "");
    assert!(warnings("cache.prefer = ['/a']").contains("p-mdmr"));
}
