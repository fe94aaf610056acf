//! Tokens to syntax tree. No word is reserved, since programs in the field name things `metadata` or `exact`.

mod declarations;
mod expressions;
mod statements;

use super::Result;
use super::ast::{Declaration, Name};
use crate::diagnostics::{Diagnostic, Reporter};
use crate::lexer::{Kind, Token};
use crate::limits::MAX_NESTING;
use crate::p4_14::fail;
use crate::source::Span;

/// Reports each faulty declaration and goes on after it.
pub fn parse<'a>(tokens: &'a [Token], reporter: &mut Reporter) -> Vec<Declaration<'a>> {
    let Some(end) = tokens.last() else { return Vec::new() };
    let mut parser = Parser { tokens, end, at: 0, depth: 0 };
    let mut declarations = Vec::new();
    while parser.peek().kind != Kind::End && !reporter.is_full() {
        let pragmas = parser.pragmas();
        let start = parser.at;
        if parser.eat(";") || parser.peek().kind == Kind::End {
            continue;
        }
        match parser.declaration(pragmas) {
            Ok(declaration) => declarations.push(declaration),
            Err(error) => {
                reporter.push(error);
                parser.skip_declaration(start);
            }
        }
    }
    declarations
}

struct Parser<'a> {
    tokens: &'a [Token],
    end: &'a Token,
    at: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn ahead(&self, distance: usize) -> &'a Token {
        self.tokens.get(self.at + distance).unwrap_or(self.end)
    }

    fn peek(&self) -> &'a Token {
        self.ahead(0)
    }

    fn next(&mut self) -> Name<'a> {
        let token = self.peek();
        self.at += 1;
        Name { text: &token.text, span: token.span }
    }

    /// From `start` to the last token that was read.
    fn since(&self, start: Span) -> Span {
        start.to(self.tokens.get(self.at.wrapping_sub(1)).unwrap_or(self.end).span)
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek().is(text);
        self.at += usize::from(found);
        found
    }

    fn expected(&self, what: &str) -> Diagnostic {
        Diagnostic::expected(what, self.peek())
    }

    fn expect(&mut self, text: &str) -> Result {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn name(&mut self) -> Result<Name<'a>> {
        if self.peek().kind == Kind::Word { Ok(self.next()) } else { Err(self.expected("a name")) }
    }

    /// Counts one more level of nesting. The caller restores `depth`.
    fn descend(&mut self) -> Result {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return fail(self.peek().span, format!("this is nested more than {MAX_NESTING} deep"));
        }
        Ok(())
    }

    fn separated<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parenthesised<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("(")?;
        let items = if self.peek().is(")") { Vec::new() } else { self.separated(item)? };
        self.expect(")").map(|()| items)
    }

    fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("{")?;
        let mut items = Vec::new();
        loop {
            self.pragmas();
            if self.eat("}") {
                return Ok(items);
            }
            if !self.eat(";") {
                items.push(item(self)?);
            }
        }
    }

    fn pragmas(&mut self) -> Vec<Vec<Name<'a>>> {
        let mut pragmas = Vec::new();
        while self.peek().is("@") && self.ahead(1).is("pragma") {
            self.at += 2;
            pragmas.push(std::iter::from_fn(|| (!self.peek().line_start).then(|| self.next())).collect());
        }
        pragmas
    }

    /// Moves past the declaration that begins at `start`.
    fn skip_declaration(&mut self, start: usize) {
        (self.at, self.depth) = (start, 0);
        let mut braces = 0_usize;
        while self.peek().kind != Kind::End {
            match self.next().text {
                "{" => braces += 1,
                "}" if braces > 1 => braces -= 1,
                "}" => break,
                ";" if braces == 0 => break,
                _ => {}
            }
        }
    }
}
