//! Pieces of messages and of printed commands.

use std::fmt::{self, Write};

use super::values;

/// A user's word in a message: short, and without control characters.
pub fn quoted(word: &str) -> String {
    const SHOWN: usize = 80;
    let shown: String = word.chars().take(SHOWN).flat_map(char::escape_debug).collect();
    format!("`{shown}{}`", if word.chars().nth(SHOWN).is_some() { "..." } else { "" })
}

pub fn joined<T: fmt::Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let mut text = String::new();
    for (i, item) in items.into_iter().enumerate() {
        _ = write!(text, "{}{item}", if i == 0 { "" } else { separator });
    }
    text
}

/// ` name=value`, or nothing for zero.
pub fn option(name: &str, value: u64) -> String {
    if value == 0 { String::new() } else { format!(" {name}={value}") }
}

pub fn bytes_option(name: &str, bytes: &[u8]) -> String {
    if bytes.is_empty() { String::new() } else { format!(" {name}={}", values::hex(bytes)) }
}

/// Each with a space before it.
pub fn spaced<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| format!(" {item}")).collect()
}
