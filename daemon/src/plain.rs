//! Keeps text from files and the network from driving a terminal or forging a line of the log.

/// `text` with each line break, control character and mark that reorders text written as `\uXXXX`.
/// Tabs stay. JSON reads those escapes as the same characters, so a line of it keeps its meaning.
pub fn plain(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || c.is_control() && c != '\t' {
            out += &format!("\\u{:04x}", u32::from(c));
        } else {
            out.push(c);
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_not_text_is_escaped_and_json_keeps_its_meaning() {
        let text = "é\t\x1b[2J\r\n\x7f\u{9b}\u{202e}";
        assert_eq!(plain(text), "é\t\\u001b[2J\\u000d\\u000a\\u007f\\u009b\\u202e");
        let json = plain(&serde_json::to_string(text).unwrap());
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }
}
