//! What the command says about itself.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use crate::{json, text};

const COMMANDS: [&str; 10] =
    ["replay", "gen", "run", "status", "locate", "load", "sim", "list", "completions", "manual"];

#[test]
fn every_command_has_an_example_a_manual_page_and_completions() {
    let folder = tempdir().unwrap();
    text(&folder, "manual pages");
    let completions = text(&folder, "completions bash");
    assert!(text(&folder, "--help").contains("Examples:"));
    for command in COMMANDS {
        let help = text(&folder, &format!("{command} --help"));
        let examples = help.split_once("Example").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&format!("poolcache {command}")), "{command}");
        assert!(folder.path().join(format!("pages/poolcache-{command}.1")).is_file());
        assert!(completions.contains(&format!("poolcache,{command})")));
    }
}

/// The text of every Markdown page at or under `path`.
fn pages_under(path: &Path) -> String {
    if path.is_dir() {
        fs::read_dir(path).unwrap().map(|entry| pages_under(&entry.unwrap().path())).collect()
    } else if path.extension().is_some_and(|extension| extension == "md") {
        fs::read_to_string(path).unwrap()
    } else {
        String::new()
    }
}

#[test]
fn everything_that_list_names_has_a_summary_and_is_in_the_manual() {
    let manual = pages_under(Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs")));
    let list = json(".", "list");
    for entry in
        ["schemes", "policies", "presets"].iter().flat_map(|group| list[group].as_array().unwrap())
    {
        let name = entry["name"].as_str().unwrap();
        assert!(entry["summary"].as_str().unwrap().len() > 10, "{name}");
        assert!(
            manual.contains(&format!("`{name}`")) || manual.contains(&format!("--preset {name}")),
            "{name}"
        );
    }
}
