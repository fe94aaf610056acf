//! Tokens to syntax tree, by recursive descent.
//!
//! The grammar cannot tell `(a) - b` or `f<a>(b)` from a cast or type arguments without knowing which names are
//! types, so the parser tracks that. It never backtracks.

mod annotation;
mod declaration;
mod expression;
mod keyset;
mod statement;
mod table;
mod types;

use rustc_hash::FxHashMap;

use super::ast::{Declaration, Ident, Name};
use crate::diagnostics::{Diagnostic, Reporter};
use crate::lexer::{Kind, Token};
use crate::limits::MAX_NESTING;
use crate::source::Span;

type Result<T> = std::result::Result<T, Diagnostic>;

fn is_reserved(word: &str) -> bool {
    matches!(
        word,
        "_" | "abstract"
            | "action"
            | "bit"
            | "bool"
            | "break"
            | "const"
            | "continue"
            | "control"
            | "default"
            | "else"
            | "enum"
            | "error"
            | "exit"
            | "extern"
            | "false"
            | "for"
            | "header"
            | "header_union"
            | "if"
            | "in"
            | "inout"
            | "int"
            | "match_kind"
            | "out"
            | "package"
            | "parser"
            | "return"
            | "select"
            | "string"
            | "struct"
            | "switch"
            | "table"
            | "this"
            | "transition"
            | "true"
            | "tuple"
            | "typedef"
            | "value_set"
            | "varbit"
            | "void"
    )
}

/// Parses a whole program. After an error, what is returned lacks the parts that did not parse.
pub fn parse(tokens: &[Token], reporter: &mut Reporter) -> Vec<Declaration> {
    let mut parser =
        Parser { tokens, at: 0, eaten: 0, depth: 0, height: 0, scopes: vec![FxHashMap::default()], reporter };
    let mut program = Vec::new();
    while parser.token(0).kind != Kind::End && !parser.reporter.is_full() {
        if !parser.eat(";") {
            let start = parser.at;
            program.extend(parser.recovering(Parser::top_level));
            parser.at = parser.at.max(start + 1);
        }
    }
    program
}

struct Parser<'a> {
    tokens: &'a [Token],
    at: usize,
    /// How many characters of the current token have been taken as closing angle brackets.
    eaten: usize,
    depth: usize,
    /// The height of the tallest tree parsed so far at this depth.
    height: usize,
    /// For each name in scope, whether it is a type.
    scopes: Vec<FxHashMap<Name, bool>>,
    reporter: &'a mut Reporter,
}

impl<'a> Parser<'a> {
    fn token(&self, ahead: usize) -> &'a Token {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> &'a str {
        &self.token(ahead).text[if ahead == 0 { self.eaten } else { 0 }..]
    }

    fn span(&self) -> Span {
        self.token(0).span
    }

    /// From `start` to the last token taken.
    fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1).min(self.tokens.len() - 1)].span)
    }

    fn take(&mut self) -> &'a Token {
        let token = self.token(0);
        (self.at, self.eaten) = (self.at + 1, 0);
        token
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek(0) == text;
        if found {
            self.take();
        }
        found
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let found = self.token(0);
        let error = Diagnostic::expected(what, found);
        match self.at.checked_sub(1).and_then(|before| self.tokens.get(before)) {
            Some(before) if found.line_start && what == "`;`" => error.note(before.span, "add `;` after this"),
            _ => error,
        }
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    /// Takes a `>`, even out of `>>` or `>=`.
    fn close_angle(&mut self) -> Result<()> {
        if self.peek(0).len() > 1 && self.peek(0).starts_with('>') {
            self.eaten += 1;
            return Ok(());
        }
        self.expect(">")
    }

    fn is_name(&self, ahead: usize) -> bool {
        self.token(ahead).kind == Kind::Word && !is_reserved(self.peek(ahead))
    }

    fn word(&mut self) -> Ident {
        let token = self.take();
        Ident { name: token.text.clone(), span: token.span }
    }

    fn name(&mut self) -> Result<Ident> {
        match self.token(0).kind {
            _ if self.is_name(0) => Ok(self.word()),
            Kind::Word => Err(self.expected("a name").help(format!("`{}` is a reserved word", self.peek(0)))),
            _ => Err(self.expected("a name")),
        }
    }

    fn declare(&mut self, name: &Ident, is_type: bool) {
        if let Some(scope) = self.scopes.last_mut() {
            scope.insert(name.name.clone(), is_type);
        }
    }

    /// Whether the name `ahead`, which may start with a dot, is a type; and how many tokens it has.
    fn type_name(&self, ahead: usize) -> Option<usize> {
        let global = usize::from(self.peek(ahead) == ".");
        let scopes = if global == 1 { &self.scopes[..1] } else { &self.scopes[..] };
        let is_type = scopes.iter().rev().find_map(|scope| scope.get(self.peek(ahead + global)));
        is_type.is_some_and(|is_type| *is_type).then_some(global + 1)
    }

    fn scoped<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(FxHashMap::default());
        let parsed = self.nested(parse);
        self.scopes.pop();
        parsed
    }

    /// Parses a subtree, within the limit on nesting.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let siblings = std::mem::take(&mut self.height);
        self.depth += 1;
        let parsed = self.grow().and_then(|()| parse(self));
        self.depth -= 1;
        self.height = self.height.max(siblings);
        parsed
    }

    /// Accounts for a node above what has been parsed at this depth, as in `a + b + c`.
    fn grow(&mut self) -> Result<()> {
        self.height += 1;
        if self.depth + self.height > MAX_NESTING {
            self.height = 0;
            return Err(Diagnostic::error(self.span(), format!("this nests deeper than the limit of {MAX_NESTING}")));
        }
        Ok(())
    }

    /// Parses items separated by commas, and the closing token. A comma may follow the last item,
    /// except in parentheses and angle brackets.
    fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            let separated = self.eat(",");
            if separated && self.peek(0) == close && matches!(close, ")" | ">") {
                return Err(Diagnostic::error(self.span(), format!("a comma cannot stand before `{close}`")));
            }
            if !separated && self.peek(0) != close {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    /// Parses items between braces, going on after one that is wrong.
    fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let open = self.span();
        self.expect("{")?;
        let mut items = Vec::new();
        while !self.eat("}") {
            if self.token(0).kind == Kind::End || self.reporter.is_full() {
                return Err(self.expected("`}`").note(open, "to close this"));
            }
            items.extend(self.recovering(&mut item));
        }
        Ok(items)
    }

    /// Parses one item, or reports its error and skips to its end.
    fn recovering<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let start = self.at;
        let error = match item(self) {
            Ok(item) => return Some(item),
            Err(error) => error,
        };
        self.reporter.push(error);
        if self.token(0).kind == Kind::End {
            return None;
        }
        let failed = self.at;
        (self.at, self.eaten) = (start, 0);
        let mut depth = 0;
        while self.token(0).kind != Kind::End && !self.reporter.is_full() && (depth > 0 || self.peek(0) != "}") {
            let token = self.take();
            depth += i32::from(token.is("{")) - i32::from(token.is("}"));
            let continues = matches!(self.peek(0), ";" | "," | ")" | "else");
            if depth == 0 && self.at > failed && (token.is(";") || (token.is("}") && !continues)) {
                break;
            }
        }
        None
    }
}
