//! Reads JSON text into a tree.
//!
//! `serde_json` keeps no places, and its fixed depth of 128 is a sum of about thirty terms as p4c writes it.

use std::borrow::Cow;

use super::fault::{Fault, Result};
use super::json::{Json, Value};
use crate::limits::{MAX_JSON_DEPTH, MAX_JSON_VALUES};

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let mut reader = Reader { text, at: 0, values: 0 };
        let root = reader.value(0)?;
        match reader.peek() {
            None => Ok(root),
            Some(_) => Err(reader.expected("the end of the file")),
        }
    }
}

struct Reader<'a> {
    text: &'a str,
    at: usize,
    values: usize,
}

impl<'a> Reader<'a> {
    fn fault(&self, message: String) -> Fault {
        Fault { at: self.at, message }
    }

    fn expected(&self, what: &str) -> Fault {
        let found = self.text[self.at..].chars().next().map_or("the end of the file".into(), |c| format!("{c:?}"));
        self.fault(format!("malformed JSON: expected {what}, found {found}"))
    }

    /// The next byte that is not blank.
    fn peek(&mut self) -> Option<u8> {
        let rest = self.text.as_bytes()[self.at..].trim_ascii_start();
        self.at = self.text.len() - rest.len();
        rest.first().copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    fn value(&mut self, depth: usize) -> Result<Json<'a>> {
        let (first, at) = (self.peek(), self.at);
        self.values += 1;
        if depth > MAX_JSON_DEPTH {
            return Err(self.fault(format!("the JSON is nested deeper than the limit of {MAX_JSON_DEPTH}")));
        }
        if self.values > MAX_JSON_VALUES {
            return Err(self.fault(format!("the JSON has more than the limit of {MAX_JSON_VALUES} values")));
        }
        let value = match first {
            Some(b'"') => Value::String(self.string()?),
            Some(b'[') => Value::Array(self.sequence(b']', |reader| reader.value(depth + 1))?),
            Some(b'{') => self.object(depth + 1)?,
            _ => self.word()?,
        };
        Ok(Json { at, value })
    }

    fn sequence<T>(&mut self, close: u8, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(b',') {
                return Err(self.expected(&format!("',' or '{}'", char::from(close))));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn object(&mut self, depth: usize) -> Result<Value<'a>> {
        let mut members = self.sequence(b'}', |reader| {
            let key = reader.string()?;
            if reader.eat(b':') { Ok((key, reader.value(depth)?)) } else { Err(reader.expected("':'")) }
        })?;
        members.sort_by(|a, b| a.0.cmp(&b.0));
        match members.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => Err(pair[1].1.fault(format!("malformed JSON: the key {:?} appears twice", pair[1].0))),
            None => Ok(Value::Object(members)),
        }
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        if !self.eat(b'"') {
            return Err(self.expected("a string"));
        }
        let (start, mut end, mut escaped) = (self.at, self.at, false);
        loop {
            match self.text.as_bytes().get(end) {
                Some(b'"') => break,
                Some(b'\\') => (end, escaped) = (end + 2, true),
                Some(_) => end += 1,
                None => return Err(self.fault("malformed JSON: this string never ends".into())),
            }
        }
        let text = if escaped {
            // p4c copies source text into strings without escaping its control characters.
            let quoted = self.text[start - 1..=end].replace(|c: char| c < ' ', " ");
            let text: String = serde_json::from_str(&quoted)
                .map_err(|_| self.fault("malformed JSON: this string has a bad escape".into()))?;
            Cow::Owned(text)
        } else {
            Cow::Borrowed(&self.text[start..end])
        };
        self.at = end + 1;
        Ok(text)
    }

    fn word(&mut self) -> Result<Value<'a>> {
        let rest = &self.text[self.at..];
        let length = rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
        let value = match &rest[..length] {
            "null" => Value::Null,
            "true" => Value::Bool(true),
            "false" => Value::Bool(false),
            word if word.ends_with(|c: char| c.is_ascii_digit()) && word.parse::<f64>().is_ok() => Value::Number(word),
            _ => return Err(self.expected("a value")),
        };
        self.at += length;
        Ok(value)
    }
}
