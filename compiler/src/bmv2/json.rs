//! A JSON tree whose values remember their place in the file.

use std::borrow::Cow;

use num_bigint::BigInt;

use super::fault::{Fault, Result};
use crate::limits::{MAX_NAME_BYTES, MAX_TOKEN_BYTES};

#[derive(Debug)]
pub struct Json<'a> {
    /// The offset of its first byte.
    pub at: usize,
    pub value: Value<'a>,
}

#[derive(Debug)]
pub enum Value<'a> {
    Null,
    Bool(bool),
    Number(&'a str),
    String(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    /// Sorted by key.
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn fault(&self, message: impl Into<String>) -> Fault {
        Fault { at: self.at, message: message.into() }
    }

    /// Gives a message the place of this value.
    pub fn locate<T>(&self, result: Result<T, String>) -> Result<T> {
        result.map_err(|message| self.fault(message))
    }

    fn is_not(&self, expected: &str) -> Fault {
        let found = match &self.value {
            Value::Null => "null".into(),
            Value::Bool(value) => value.to_string(),
            Value::Number(text) => (*text).into(),
            Value::String(text) => format!("{text:?}"),
            Value::Array(items) => format!("an array of {}", items.len()),
            Value::Object(_) => "an object".into(),
        };
        self.fault(format!("expected {expected}, found {found}"))
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        let (items, members): (&[_], &[_]) = match &self.value {
            Value::Array(items) => (items, &[]),
            Value::Object(members) => (&[], members),
            _ => (&[], &[]),
        };
        items.iter().chain(members.iter().map(|(_, member)| member))
    }

    /// A member that may be null.
    pub fn member(&self, key: &str) -> Option<&Self> {
        let Value::Object(members) = &self.value else { return None };
        members.binary_search_by(|(name, _)| (**name).cmp(key)).ok().map(|index| &members[index].1)
    }

    pub fn non_null(&self) -> Option<&Self> {
        Some(self).filter(|json| !matches!(json.value, Value::Null))
    }

    /// A member, unless it is missing or null.
    pub fn optional(&self, key: &str) -> Option<&Self> {
        self.member(key)?.non_null()
    }

    pub fn get(&self, key: &str) -> Result<&Self> {
        self.optional(key).ok_or_else(|| match self.value {
            Value::Object(_) => self.fault(format!("`{key}` is missing")),
            _ => self.is_not(&format!("an object with `{key}`")),
        })
    }

    /// Whether a member is this string.
    pub fn has(&self, key: &str, text: &str) -> bool {
        self.member(key).is_some_and(|member| matches!(&member.value, Value::String(found) if found == text))
    }

    /// A member that is an array; a missing one is empty.
    pub fn list(&self, key: &str) -> Result<&[Self]> {
        match self.value {
            Value::Object(_) => self.optional(key).map_or(Ok(&[]), Self::items),
            _ => Err(self.is_not("an object")),
        }
    }

    /// A member that is a boolean.
    pub fn flag(&self, key: &str, default: bool) -> Result<bool> {
        self.optional(key).map_or(Ok(default), Self::bool)
    }

    pub fn items(&self) -> Result<&[Self]> {
        match &self.value {
            Value::Array(items) => Ok(items),
            // p4c writes an empty vector of parameters so.
            Value::Object(members) if members.is_empty() => Ok(&[]),
            _ => Err(self.is_not("an array")),
        }
    }

    pub fn tuple<const N: usize>(&self) -> Result<&[Self; N]> {
        self.items()?.try_into().map_err(|_| self.is_not(&format!("an array of {N}")))
    }

    pub fn text(&self) -> Result<&str> {
        match &self.value {
            Value::String(text) => Ok(text),
            _ => Err(self.is_not("a string")),
        }
    }

    /// A string that is short enough to be a name.
    pub fn name(&self) -> Result<&str> {
        let name = Some(self.text()?).filter(|name| name.len() <= MAX_NAME_BYTES);
        name.ok_or_else(|| self.fault(format!("a name is longer than the limit of {MAX_NAME_BYTES} bytes")))
    }

    pub fn bool(&self) -> Result<bool> {
        match self.value {
            Value::Bool(value) => Ok(value),
            // p4c writes some booleans as numbers.
            Value::Number(digit @ ("0" | "1")) => Ok(digit == "1"),
            _ => Err(self.is_not("true or false")),
        }
    }

    /// A whole number, or a string of hexadecimal digits.
    pub fn integer(&self) -> Result<BigInt> {
        let (text, radix) = match &self.value {
            Value::Number(text) => (*text, 10),
            Value::String(text) => (&**text, 16),
            _ => return Err(self.is_not("a number")),
        };
        if text.len() > MAX_TOKEN_BYTES {
            return Err(self.fault(format!("a number is longer than the limit of {MAX_TOKEN_BYTES} digits")));
        }
        let magnitude = text.strip_prefix('-').unwrap_or(text);
        let digits = magnitude.strip_prefix("0x").or_else(|| magnitude.strip_prefix("0X")).unwrap_or(magnitude);
        let value = match digits {
            "" if !magnitude.is_empty() => Some(BigInt::ZERO),
            _ if digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => BigInt::parse_bytes(digits.as_bytes(), radix),
            _ => None,
        };
        let value = value.ok_or_else(|| self.is_not("a whole or hexadecimal number"))?;
        Ok(if text.starts_with('-') { -value } else { value })
    }

    /// A size, id or offset. Without its `0x`, a string such as "1024" could be meant in either base.
    pub fn u32(&self) -> Result<u32> {
        if self.text().is_ok_and(|text| !text.starts_with("0x") && !text.starts_with("0X")) {
            return Err(self.is_not("a number"));
        }
        self.integer()?.try_into().map_err(|_| self.is_not(&format!("a number from 0 to {}", u32::MAX)))
    }
}
