//! Pieces of messages and of printed commands.

use std::borrow::Cow;
use std::fmt::{self, Write};

use super::values;
use crate::store::{Dropped, Result, error};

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

/// A line for each object that lost entities to a change of program.
pub fn dropped_lines(dropped: &Dropped) -> String {
    dropped.iter().map(|(name, count)| format!("Dropped what no longer fits {name}: {count}\n")).collect()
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

/// Any bytes as one harmless word, in which most are written as `%XX`.
pub fn escaped(bytes: &[u8]) -> Cow<'_, str> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"._$[]-:".contains(byte);
    if bytes.iter().all(is_plain) {
        return String::from_utf8_lossy(bytes);
    }
    let one = |byte| if is_plain(byte) { char::from(*byte).to_string() } else { format!("%{byte:02X}") };
    Cow::Owned(bytes.iter().map(one).collect())
}

pub fn unescaped(word: &str) -> Result<Vec<u8>> {
    let mut parts = word.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let escape =
            part.split_at_checked(2).and_then(|(digits, rest)| Some((values::bytes(digits).ok()?.pop()?, rest)));
        let (byte, rest) =
            escape.ok_or_else(|| error!(InvalidArgument, "a % in {} lacks its two digits", quoted(word)))?;
        bytes.push(byte);
        bytes.extend(rest.bytes());
    }
    Ok(bytes)
}
