//! One HTML file that needs nothing else: no script, no font and no network.

use poolcache_text::plain_lines;

use crate::{Svg, Table};

/// A picture up to this width is still legible at half that of the page.
const HALF_WIDTH: f64 = 780.0;
/// About this many rows of a table are visible without scrolling.
const VISIBLE_ROWS: usize = 21;

/// A long table scrolls under its header, so that the pictures below it stay in reach.
const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1280px;margin:2em auto;padding:0 1em}
h2{margin-top:1.8em;border-bottom:1px solid #ddd}
figure{display:inline-block;vertical-align:top;margin:.5em 0;max-width:100%}
@media(min-width:1100px){.half{width:49%}}
svg{max-width:100%;height:auto}
pre{overflow-x:auto;background:#f6f6f6;padding:1em}
.table{overflow:auto;margin-bottom:1.5em}
@media screen{.table{max-height:46em}}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;font-size:14px}
th,td{padding:.25em .7em;border-bottom:1px solid #e2e2e2;text-align:left}
th{position:sticky;top:0;background:#f6f6f6;vertical-align:bottom}
td{white-space:nowrap}
tbody tr:hover{background:#f3f7fb}
.number{text-align:right}";

/// A page, built from top to bottom.
#[derive(Clone, Debug)]
pub struct Report {
    title: String,
    body: String,
}

impl Report {
    /// An empty page under a title.
    pub fn new(title: &str) -> Self {
        Self { title: escaped(title), body: String::new() }
    }

    /// Starts a section.
    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", text)
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.element("p", text)
    }

    /// Adds text that keeps its lines and spacing.
    pub fn listing(&mut self, text: &str) -> &mut Self {
        self.element("pre", text)
    }

    /// Adds a bulleted list.
    pub fn list(&mut self, items: &[impl AsRef<str>]) -> &mut Self {
        self.body.push_str("<ul>\n");
        for item in items {
            self.element("li", item.as_ref());
        }
        self.body.push_str("</ul>\n");
        self
    }

    /// Adds a picture. Pictures stand side by side where they fit.
    pub fn figure(&mut self, picture: &Svg) -> &mut Self {
        let class = if picture.width <= HALF_WIDTH { " class=\"half\"" } else { "" };
        self.body.push_str(&format!("<figure{class}>{picture}</figure>\n"));
        self
    }

    /// Adds a table.
    pub fn table(&mut self, table: &Table) -> &mut Self {
        let numeric: Vec<bool> = (0..table.header.len()).map(|at| table.is_numeric(at)).collect();
        let row = |tag: &str, cells: &[String]| {
            let cell = |(column, text): (usize, &String)| {
                let class =
                    if numeric.get(column) == Some(&true) { " class=\"number\"" } else { "" };
                format!("<{tag}{class}>{}</{tag}>", escaped(text))
            };
            format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
        };
        let head = row("th", &table.header);
        let rows: String = table.rows.iter().map(|cells| row("td", cells)).collect();
        self.body.push_str(&format!(
            "<div class=\"table\"><table>\n<thead>{head}</thead>\n<tbody>\n{rows}</tbody></table></div>\n"
        ));
        // A browser may hide the scroll bar, so say that there are more rows.
        if table.rows.len() > VISIBLE_ROWS {
            self.paragraph(&format!("The table has {} rows.", table.rows.len()));
        }
        self
    }

    /// The finished page.
    pub fn to_html(&self) -> String {
        let Self { title, body } = self;
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"/>\n\
             <title>{title}</title>\n<style>\n{STYLE}\n</style>\n</head>\n\
             <body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
        )
    }

    fn element(&mut self, tag: &str, text: &str) -> &mut Self {
        self.body.push_str(&format!("<{tag}>{}</{tag}>\n", escaped(text)));
        self
    }
}

/// Escapes text for use as an element's content.
fn escaped(text: &str) -> String {
    svg::node::Text::new(plain_lines(text)).to_string()
}
