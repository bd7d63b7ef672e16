//! Text from files, made harmless for a terminal, a page or a picture.

/// Control characters, those that turn the direction of writing or break a line, and the two others
/// that XML cannot hold.
fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// `text` on one line, with U+FFFD for each character that would do more than show itself.
pub fn plain(text: &str) -> String {
    text.replace(is_active, "\u{fffd}")
}

/// The same for text that keeps its lines and tabs.
pub fn plain_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace(|c| is_active(c) && c != '\n' && c != '\t', "\u{fffd}")
}
