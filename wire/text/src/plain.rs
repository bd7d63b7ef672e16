//! Neutralises characters that could control a terminal, forge a line of a log, or break HTML or
//! SVG.

/// Whether a character is unsafe to show: a control character, a bidirectional override, a line
/// separator, or one of the two others that XML cannot hold.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}')
        || matches!(c, '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// `text` on one line, with U+FFFD for each control character or other unsafe character.
pub fn plain(text: &str) -> String {
    text.replace(is_unsafe, "\u{fffd}")
}

/// The same for text that keeps its lines and tabs.
pub fn plain_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace(|c| is_unsafe(c) && c != '\n' && c != '\t', "\u{fffd}")
}

/// `text` on one line, with each such character but the tab written as `\uXXXX`. JSON reads those
/// escapes as the same characters, so a line of it keeps its meaning.
pub fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) && c != '\t' {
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
        assert_eq!(escaped(text), "é\t\\u001b[2J\\u000d\\u000a\\u007f\\u009b\\u202e");
        let json = escaped(&serde_json::to_string(text).unwrap());
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }

    #[test]
    fn lines_and_tabs_stay_only_where_asked() {
        assert_eq!(plain("é\t\n\u{ffff}"), "é\u{fffd}\u{fffd}\u{fffd}");
        assert_eq!(plain_lines("é\t\r\n\r\x1b"), "é\t\n\u{fffd}\u{fffd}");
    }
}
