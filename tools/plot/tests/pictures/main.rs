//! Pictures are well-formed whatever they are given, and show what they should.

use poolcache_plot::{
    Axis, Bar, BarChart, BarSeries, LineChart, NetworkDrawing, Point, Report, Series, Shape, Svg,
    Table, Vertex,
};

const MARKUP: &str = "</text><script>a&b\"</script>";

fn texts(xml: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml.trim_start_matches("<!DOCTYPE html>")).unwrap();
    assert!(!document.descendants().any(|node| node.has_tag_name("script")));
    let texts = document.descendants().filter(|node| node.is_text()).filter_map(|node| node.text());
    texts.map(|text| text.trim().to_owned()).collect()
}

fn lines(axis: &Axis, names: &[String], values: &[f64]) -> Svg {
    let points = || values.iter().map(|&value| Point::new(value, value).error(value / 10.0));
    let series = names.iter().map(|name| Series { name: name.clone(), points: points().collect() });
    LineChart { title: "t".into(), x: axis.clone(), y: axis.clone(), series: series.collect() }
        .to_svg()
}

fn bars(axis: &Axis, name: &str, values: &[f64]) -> Svg {
    let bars = values.iter().map(|&value| Bar { value, error: value / 10.0 }).collect();
    let (categories, series) =
        (vec![name.into(); values.len()], vec![BarSeries { name: name.into(), bars }]);
    BarChart { title: name.into(), axis: axis.clone(), categories, series }.to_svg()
}

#[test]
fn labels_stay_plain_text_everywhere() {
    let axis = Axis::linear(MARKUP);
    let vertex = Vertex { label: MARKUP.into(), at: (0.0, 0.0), shape: Shape::Router, group: None };
    let network =
        NetworkDrawing { title: "\u{1b}[2J".into(), vertices: vec![vertex], edges: vec![] };
    let mut report = Report::new(MARKUP);
    for picture in
        [lines(&axis, &[MARKUP.into()], &[1.0]), bars(&axis, MARKUP, &[1.0]), network.to_svg()]
    {
        assert!(texts(picture.as_str()).contains(&MARKUP.to_owned()));
        report.figure(&picture);
    }
    let table = Table { header: vec![MARKUP.into()], rows: vec![vec![MARKUP.into()]] };
    report.heading(MARKUP).paragraph(MARKUP).listing(MARKUP).list(&[MARKUP]).table(&table);
    assert!(texts(&report.to_html()).iter().filter(|text| *text == MARKUP).count() >= 8);
}

#[test]
fn pictures_are_well_formed_for_any_values() {
    let cases: [&[f64]; 8] = [
        &[],
        &[0.0],
        &[5.0, 5.0],
        &[-3.0, 4.0],
        &[f64::NAN, f64::INFINITY, 1.0],
        &[1e-300, 1e300],
        &[1e-90, 1e90],
        &[1e15, 1e15 + 1.0],
    ];
    for values in cases {
        for axis in [Axis::linear("a"), Axis::fitted("a"), Axis::log("a")] {
            for picture in [lines(&axis, &["s".into()], values), bars(&axis, "s", values)] {
                let text = picture.as_str();
                assert!(texts(text).len() < 200 && !text.contains("NaN") && !text.contains("inf"));
            }
        }
    }
}

#[test]
fn ticks_are_round_numbers() {
    let has = |axis, values: &[f64], ticks: &[&str]| {
        let found = texts(lines(&axis, &["s".into()], values).as_str());
        assert!(ticks.iter().all(|tick| found.contains(&tick.to_string())), "{found:?}");
    };
    has(Axis::linear(""), &[0.12, 0.68], &["0", "0.1", "0.3", "0.7"]);
    has(Axis::log(""), &[10.0, 1e6], &["10", "1000", "10k", "1M"]);
    has(Axis::log(""), &[0.0, 1.0], &["points off the scale: 1"]);
}

#[test]
fn thirty_series_all_look_different() {
    let names: Vec<String> = (0..30).map(|number| format!("scheme {number}")).collect();
    let picture = lines(&Axis::linear(""), &names, &[1.0, 2.0]);
    let document = roxmltree::Document::parse(picture.as_str()).unwrap();
    let looks: std::collections::HashSet<_> = document
        .descendants()
        .filter_map(|node| node.attribute("stroke").zip(node.attribute("stroke-dasharray")))
        .collect();
    assert_eq!(looks.len(), 30);
    assert!(names.iter().all(|name| texts(picture.as_str()).contains(name)));
}

#[test]
fn a_table_for_a_terminal_is_aligned_and_holds_no_active_character() {
    let rows =
        [["a\u{1b}[2J\n", "1"], ["\u{9b}\u{202e}", "-20"]].map(|row| row.map(String::from).into());
    let table = Table { header: vec!["Name".into(), "N".into()], rows: rows.into() };
    assert_eq!(
        table.to_string().replace('\u{fffd}', "?"),
        "Name      N\na?[2J?    1\n??      -20\n"
    );
    let wide = Table { header: vec!["x".repeat(70_000), "y".into()], ..table };
    assert_eq!(wide.to_string().lines().count(), 3);
}

#[test]
fn names_on_a_map_do_not_cover_each_other() {
    let router = |(label, x): (&str, f64)| Vertex {
        label: label.into(),
        at: (x, 0.0),
        shape: Shape::Router,
        group: None,
    };
    let vertices = [("a", 0.0), ("b", 0.001), ("c", 0.002), ("far", 1.0)].map(router).into();
    let picture = NetworkDrawing { vertices, ..NetworkDrawing::default() }.to_svg();
    // Each has its name as a tip, and all but the third find a place to show it.
    let count = |name| texts(picture.as_str()).iter().filter(|text| *text == name).count();
    assert_eq!(["a", "b", "c", "far"].map(count), [2, 2, 1, 2]);
}
