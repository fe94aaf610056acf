//! The integer expressions of `#if` and `#elif`.

use super::macros::Macros;
use crate::diagnostics::Diagnostic;
use crate::lexer::{Kind, Token};
use crate::limits::MAX_NESTING;
use crate::source::{SourceMap, Span};

type Result<T> = std::result::Result<T, Diagnostic>;

/// From the loosest binding to the tightest.
const OPERATORS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

pub fn holds(directive: Span, mut tokens: &[Token], macros: &mut Macros, sources: &SourceMap) -> Result<bool> {
    let mut resolved = Vec::new();
    while let [first, rest @ ..] = tokens {
        tokens = rest;
        if !first.is("defined") {
            resolved.push(first.clone());
            continue;
        }
        let (name, rest) = match rest {
            [open, name, close, rest @ ..] if open.is("(") && close.is(")") => (name, rest),
            [name, rest @ ..] if name.kind == Kind::Word => (name, rest),
            _ => return Err(Diagnostic::error(first.span, "`defined` needs the name of a macro")),
        };
        tokens = rest;
        let text = if macros.is_defined(&name.text) { "1" } else { "0" };
        resolved.push(Token { kind: Kind::Number, text: text.into(), ..first.clone() });
    }
    let expanded = macros.expand(resolved, sources)?;
    let mut condition = Condition { tokens: &expanded, directive };
    let value = condition.choice(0)?;
    if !condition.tokens.is_empty() {
        return Err(condition.expected("an operator"));
    }
    value.map(|value| value != 0).ok_or_else(|| Diagnostic::error(directive, "this condition divides by zero"))
}

/// `None` after a division by zero, which is an error only if the result depends on it.
type Value = Option<i128>;

struct Condition<'a> {
    tokens: &'a [Token],
    directive: Span,
}

impl Condition<'_> {
    fn expected(&self, what: &str) -> Diagnostic {
        match self.tokens.first() {
            Some(token) => Diagnostic::expected(what, token),
            None => Diagnostic::error(self.directive, format!("expected {what} before the end of the line")),
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.tokens.first().is_some_and(|token| token.is(text));
        self.tokens = &self.tokens[usize::from(found)..];
        found
    }

    fn choice(&mut self, depth: usize) -> Result<Value> {
        let condition = self.binary(0, depth)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let then = self.choice(depth + 1)?;
        if !self.eat(":") {
            return Err(self.expected("`:`"));
        }
        let otherwise = self.choice(depth + 1)?;
        Ok(condition.and_then(|condition| if condition != 0 { then } else { otherwise }))
    }

    fn binary(&mut self, level: usize, depth: usize) -> Result<Value> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand(depth) };
        let mut left = self.binary(level + 1, depth)?;
        while let Some(operator) = operators.iter().find(|operator| self.eat(operator)) {
            let right = self.binary(level + 1, depth)?;
            left = left.and_then(|left| apply(operator, left, right));
        }
        Ok(left)
    }

    fn operand(&mut self, depth: usize) -> Result<Value> {
        if depth > MAX_NESTING {
            return Err(Diagnostic::error(
                self.directive,
                format!("this condition nests more than {MAX_NESTING} deep"),
            ));
        }
        let [token, rest @ ..] = self.tokens else { return Err(self.expected("a value")) };
        if matches!(token.kind, Kind::Punct | Kind::String) && !["(", "!", "~", "-", "+"].contains(&&*token.text) {
            return Err(self.expected("a value"));
        }
        self.tokens = rest;
        Ok(match &*token.text {
            "(" => {
                let value = self.choice(depth + 1)?;
                if !self.eat(")") {
                    return Err(self.expected("`)`"));
                }
                value
            }
            "!" => self.operand(depth + 1)?.map(|value| i128::from(value == 0)),
            "~" => self.operand(depth + 1)?.map(|value| !value),
            "-" => self.operand(depth + 1)?.map(i128::wrapping_neg),
            "+" => self.operand(depth + 1)?,
            _ if token.kind == Kind::Word => Some(0),
            _ => Some(c_integer(token)?),
        })
    }
}

fn c_integer(token: &Token) -> Result<i128> {
    let text = token.text.trim_end_matches(['u', 'U', 'l', 'L']);
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', b'b' | b'B', ..] => (&text[2..], 2),
        [b'0', ..] => (text, 8),
        _ => (text, 10),
    };
    i128::from_str_radix(digits, radix)
        .map_err(|_| Diagnostic::error(token.span, format!("`{}` is not an integer of the preprocessor", token.text)))
}

fn apply(operator: &str, left: i128, right: Value) -> Value {
    Some(match operator {
        "||" => i128::from(left != 0 || right? != 0),
        "&&" => i128::from(left != 0 && right? != 0),
        "|" => left | right?,
        "^" => left ^ right?,
        "&" => left & right?,
        "==" => i128::from(left == right?),
        "!=" => i128::from(left != right?),
        "<" => i128::from(left < right?),
        ">" => i128::from(left > right?),
        "<=" => i128::from(left <= right?),
        ">=" => i128::from(left >= right?),
        "<<" => left << right?.clamp(0, 127),
        ">>" => left >> right?.clamp(0, 127),
        "+" => left.wrapping_add(right?),
        "-" => left.wrapping_sub(right?),
        "*" => left.wrapping_mul(right?),
        "/" => left.checked_div(right?)?,
        _ => left.checked_rem(right?)?,
    })
}
