//! One HTML file that needs nothing else: no script, no font and no network.

use crate::canvas::{Svg, printable};

const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1280px;margin:2em auto;padding:0 1em}
h2{margin-top:1.8em;border-bottom:1px solid #ddd}
figure{display:inline-block;vertical-align:top;margin:.5em 1em .5em 0;max-width:100%}
svg{max-width:100%;height:auto}
.wide,pre{overflow-x:auto}
pre{background:#f6f6f6;padding:1em}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;font-size:14px}
th,td{padding:.25em .7em;border-bottom:1px solid #e2e2e2;text-align:left}
tbody tr:hover{background:#f3f7fb}
.number{text-align:right;white-space:nowrap}";

/// Rows of text under a header. Columns of numbers are set to the right.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    /// The names of the columns.
    pub header: Vec<String>,
    /// The cells, row by row.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// Whether a column holds numbers, or dashes in place of them.
    pub fn is_numeric(&self, column: usize) -> bool {
        let number = |cell: &String| cell.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        self.rows.iter().filter_map(|row| row.get(column)).all(number)
    }
}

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
        self.element("pre", &text.replace('\r', "").replace('\t', "    "))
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
        self.body.push_str(&format!("<figure>{picture}</figure>\n"));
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
            "<div class=\"wide\"><table>\n<thead>{head}</thead>\n<tbody>\n{rows}</tbody></table></div>\n"
        ));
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

/// Text for the inside of an element.
fn escaped(text: &str) -> String {
    svg::node::Text::new(printable(text)).to_string()
}
