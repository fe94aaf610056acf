//! Splits source into tokens. The preprocessor, P4_14 and P4_16 share them, so keywords are plain words here.

use std::rc::Rc;

use num_bigint::BigInt;

use crate::diagnostics::Diagnostic;
use crate::limits::MAX_TOKEN_BYTES;
use crate::source::{FileId, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A name or a keyword.
    Word,
    /// Starts with a digit; [`Token::number`] reads it.
    Number,
    /// The text includes the quotes; [`Token::string`] drops them.
    String,
    /// An operator, or any other single character.
    Punct,
    /// Follows the last token.
    End,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub kind: Kind,
    pub text: Rc<str>,
    pub span: Span,
    /// First on its line, which ends a directive or an `@pragma`.
    pub line_start: bool,
    pub space_before: bool,
}

/// An integer literal: `42`, `0xff`, `8w0b1`, `8s3` or P4_14's `16'42`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number {
    pub value: BigInt,
    pub width: Option<u32>,
    pub signed: bool,
}

impl Token {
    /// Whether this is the given word or operator.
    pub fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    /// What stands between the quotes of a string, escapes as written.
    pub fn string(&self) -> &str {
        self.text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(&self.text)
    }

    pub fn number(&self) -> Result<Number, Diagnostic> {
        parse_number(&self.text)
            .ok_or_else(|| Diagnostic::error(self.span, format!("`{}` is not a valid number", self.text)))
    }
}

fn parse_number(text: &str) -> Option<Number> {
    let (width, signed, rest) = match text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(0)) {
        (width, rest) if rest.starts_with(['w', 's', '\'']) => {
            (Some(width.parse().ok()?), rest.starts_with('s'), &rest[1..])
        }
        _ => (None, false, text),
    };
    let (radix, digits) = match rest.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &rest[2..]),
        [b'0', b'b' | b'B', ..] => (2, &rest[2..]),
        [b'0', b'o' | b'O', ..] => (8, &rest[2..]),
        [b'0', b'd' | b'D', ..] => (10, &rest[2..]),
        _ => (10, rest),
    };
    let value = BigInt::parse_bytes(digits.replace('_', "").as_bytes(), radix)?;
    Some(Number { value, width, signed })
}

/// Operators of several characters, longest first.
const OPERATORS: [&str; 28] = [
    "|+|=", "|-|=", "&&&", "|+|", "|-|", "<<=", ">>=", "...", "{#}", "&&", "||", "<<", ">>", "<=", ">=", "==", "!=",
    "++", "..", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "##",
];

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

pub struct Lexer<'a> {
    text: &'a str,
    file: FileId,
    at: usize,
    line_start: bool,
    space_before: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, file: FileId) -> Self {
        Self { text, file, at: 0, line_start: true, space_before: false }
    }

    /// How many bytes have been read.
    pub fn offset(&self) -> usize {
        self.at
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn span(&self, start: usize, end: usize) -> Span {
        Span { file: self.file, start: start as u32, end: end as u32 }
    }

    /// Skips blanks and comments up to the next token or the end of the line.
    fn skip_blanks(&mut self) -> Result<(), Diagnostic> {
        loop {
            self.at += match self.rest() {
                [b' ' | b'\t' | 0x0b | 0x0c, ..] => 1,
                [b'\\', rest @ ..] => match rest.iter().position(|byte| !matches!(byte, b' ' | b'\t')) {
                    Some(blanks) if rest[blanks] == b'\n' => blanks + 2,
                    _ => return Ok(()),
                },
                rest @ [b'/', b'/', ..] => {
                    let end = rest.windows(2).position(|pair| pair[1] == b'\n' && pair[0] != b'\\');
                    end.map_or(rest.len(), |end| end + 1)
                }
                [b'/', b'*', ..] => match self.text[self.at + 2..].find("*/") {
                    Some(length) => length + 4,
                    None => return Err(Diagnostic::error(self.span(self.at, self.at + 2), "this comment never ends")),
                },
                _ => return Ok(()),
            };
            self.space_before = true;
        }
    }

    /// The next token, unless the line ends first.
    pub fn next_on_line(&mut self) -> Result<Option<Token>, Diagnostic> {
        self.skip_blanks()?;
        if matches!(self.rest(), [] | [b'\n', ..]) { Ok(None) } else { self.next(false).map(Some) }
    }

    /// The next token. Only in P4 text may a string span lines; elsewhere a lone quote takes the rest of its line.
    pub fn next(&mut self, long_strings: bool) -> Result<Token, Diagnostic> {
        self.skip_blanks()?;
        while let [b'\n', ..] = self.rest() {
            self.at += 1;
            (self.line_start, self.space_before) = (true, true);
            self.skip_blanks()?;
        }
        let (kind, length) = self.measure(long_strings);
        let start = self.at;
        self.at += length;
        let span = self.span(start, self.at);
        if long_strings && kind == Kind::Punct && self.text[start..].starts_with('"') {
            return Err(Diagnostic::error(self.span(start, start + 1), "this string never ends"));
        }
        if length > MAX_TOKEN_BYTES {
            return Err(Diagnostic::error(span, format!("this token is longer than {MAX_TOKEN_BYTES} bytes")));
        }
        let line_start = std::mem::take(&mut self.line_start) || kind == Kind::End;
        let space_before = std::mem::take(&mut self.space_before);
        let written = &self.text[start..self.at];
        let text = if written.contains('\n') { written.replace("\\\n", "").into() } else { written.into() };
        Ok(Token { kind, text, span, line_start, space_before })
    }

    fn measure(&self, long_strings: bool) -> (Kind, usize) {
        let rest = self.rest();
        let word = |from: usize| from + word_length(&rest[from..]);
        match rest {
            [] => (Kind::End, 0),
            [b'0'..=b'9', ..] => match rest[word(0)..] {
                [b'\'', b'0'..=b'9', ..] => (Kind::Number, word(word(0) + 1)),
                _ => (Kind::Number, word(0)),
            },
            [first, ..] if is_word_byte(*first) => (Kind::Word, word(0)),
            [b'"', ..] => match string_length(rest, long_strings) {
                Some(length) => (Kind::String, length),
                None => (Kind::Punct, rest.iter().take_while(|&&byte| byte != b'\n').count()),
            },
            [_, second, ..] if second.is_ascii_punctuation() => {
                let operator = OPERATORS.iter().find(|operator| rest.starts_with(operator.as_bytes()));
                (Kind::Punct, operator.map_or(1, |operator| operator.len()))
            }
            _ => (Kind::Punct, self.text[self.at..].chars().next().map_or(1, char::len_utf8)),
        }
    }
}

/// A word goes on after a backslash that ends its line.
fn word_length(text: &[u8]) -> usize {
    let mut at = 0;
    loop {
        at += match text[at..] {
            [byte, ..] if is_word_byte(byte) => 1,
            [b'\\', b'\n', byte, ..] if is_word_byte(byte) => 3,
            _ => return at,
        };
    }
}

fn string_length(text: &[u8], long_strings: bool) -> Option<usize> {
    let mut at = 1;
    loop {
        match text.get(at)? {
            b'"' => return Some(at + 1),
            b'\n' if !long_strings => return None,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}
