//! The C-like preprocessor of both languages. Its tokens keep their true positions.
//!
//! It also writes the program out again as one file: each `#include` of a host file that was obeyed is replaced by
//! that file between `#line` directives, and the rest stays as the user wrote it.

mod condition;
mod include;
mod macros;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use rustc_hash::FxHashSet;

use self::include::Found;
use self::macros::Macros;
use crate::diagnostics::{Diagnostic, Reporter};
use crate::lexer::{Kind, Lexer, Token};
use crate::limits::{MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_PATH_BYTES, MAX_SOURCE_BYTES};
use crate::source::{SourceMap, Span};
use crate::{Options, Standard};

type Result<T> = std::result::Result<T, Diagnostic>;

/// Programs written for BMv2 test this to select what that switch, and so this one, can do.
const PREDEFINED: &str = "#define __TARGET_BMV2__ 1\n";

const DIRECTIVES: [&str; 13] = [
    "if", "ifdef", "ifndef", "elif", "else", "endif", "define", "undef", "include", "line", "pragma", "error",
    "warning",
];

#[derive(Default)]
pub struct Preprocessed {
    /// Ends with one [`Kind::End`].
    pub tokens: Vec<Token>,
    /// The program as one file, with the `-D` definitions.
    pub flattened: String,
    /// From `#pragma millrace p4_14` or `#pragma millrace p4_16`.
    pub standard: Option<Standard>,
    /// From `#pragma millrace parser_error_drop`.
    pub parser_error_drop: bool,
}

pub fn preprocess(
    name: &str,
    text: &str,
    options: &Options,
    sources: &mut SourceMap,
    reporter: &mut Reporter,
) -> Result<Preprocessed> {
    let mut preprocessor = Preprocessor {
        options,
        sources,
        reporter,
        macros: Macros::default(),
        output: Preprocessed::default(),
        depth: 0,
        once: FxHashSet::default(),
        includes: 0,
        bytes: text.len(),
    };
    preprocessor.file("<built-in>", PREDEFINED.into(), None)?;
    if !options.defines.is_empty() {
        let lines = options.defines.iter().map(|define| {
            let (name, value) = define.split_once('=').unwrap_or((define, "1"));
            format!("#define {name} {value}").replace(['\n', '\r'], " ") + "\n"
        });
        preprocessor.file("<command line>", lines.collect::<String>().into(), Some(Path::new("")))?;
    }
    let end = preprocessor.file(name, text.into(), Some(Path::new(name)))?;
    let mut output = preprocessor.output;
    let span = output.tokens.last().filter(|last| last.span.file == end.span.file).map_or(end.span, |last| last.span);
    output.tokens.push(Token { span, ..end });
    Ok(output)
}

/// A file name as the string of a `#line` directive.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace(|c: char| c.is_control() || c == '"' || c == '\\', "?"))
}

struct Preprocessor<'a> {
    options: &'a Options,
    sources: &'a mut SourceMap,
    reporter: &'a mut Reporter,
    macros: Macros,
    output: Preprocessed,
    /// How many files are being read.
    depth: usize,
    /// Files that said `#pragma once`.
    once: FxHashSet<PathBuf>,
    includes: usize,
    bytes: usize,
}

/// An `#if` whose `#endif` is still to come.
struct Conditional {
    span: Span,
    active: bool,
    /// No later branch may be taken.
    decided: bool,
    had_else: bool,
}

/// The state of one file being read.
struct Reading<'a> {
    text: &'a str,
    /// `None` for a built-in file, which is left out of the flattened program.
    path: Option<&'a Path>,
    conditionals: Vec<Conditional>,
    /// How much of the text is in the flattened program already.
    flattened: usize,
}

impl Reading<'_> {
    fn active(&self) -> bool {
        self.conditionals.last().is_none_or(|conditional| conditional.active)
    }
}

impl Preprocessor<'_> {
    /// Reads one file, and returns its end token.
    fn file(&mut self, name: &str, text: Rc<str>, path: Option<&Path>) -> Result<Token> {
        let mut lexer = Lexer::new(&text, self.sources.add(name, text.clone(), path.is_none()));
        let mut reading = Reading { text: &text, path, conditionals: Vec::new(), flattened: 0 };
        self.depth += 1;
        self.flatten(&reading, &format!("#line 1 {}\n", quoted(name)));
        let mut run = Vec::new();
        let end = loop {
            let token = lexer.next(reading.active())?;
            self.macros.spend(1, token.span)?;
            if token.kind != Kind::End && !(token.line_start && token.is("#")) {
                if reading.active() {
                    run.push(token);
                }
                continue;
            }
            self.output.tokens.append(&mut self.macros.expand(std::mem::take(&mut run), self.sources)?);
            if token.kind == Kind::End {
                break token;
            }
            let mut line = Vec::new();
            while let Some(next) = lexer.next_on_line()? {
                self.macros.spend(1, next.span)?;
                line.push(next);
            }
            self.directive(Span { end: lexer.offset() as u32, ..token.span }, &line, &mut reading)?;
        };
        if let Some(unclosed) = reading.conditionals.last() {
            return Err(Diagnostic::error(unclosed.span, "this conditional has no `#endif`"));
        }
        self.flatten(&reading, &text[reading.flattened..]);
        // A blank line ends even a line that a backslash continues.
        self.flatten(&reading, if text.ends_with("\n\n") { "" } else { "\n\n" });
        self.depth -= 1;
        Ok(end)
    }

    fn flatten(&mut self, reading: &Reading, text: &str) {
        if reading.path.is_some() {
            self.output.flattened += text;
        }
    }

    fn directive(&mut self, span: Span, line: &[Token], reading: &mut Reading) -> Result<()> {
        let [name, rest @ ..] = line else { return Ok(()) };
        match &*name.text {
            "if" | "ifdef" | "ifndef" => {
                let active = reading.active() && self.condition(span, name, rest)?;
                let decided = active || !reading.active();
                reading.conditionals.push(Conditional { span, active, decided, had_else: false });
            }
            "elif" | "else" | "endif" => {
                let Some(mut open) = reading.conditionals.pop().filter(|open| name.is("endif") || !open.had_else)
                else {
                    return Err(Diagnostic::error(span, format!("this `#{}` belongs to no `#if`", name.text)));
                };
                if !name.is("endif") {
                    open.had_else = name.is("else");
                    open.active = !open.decided && (open.had_else || self.condition(span, name, rest)?);
                    open.decided |= open.active;
                    reading.conditionals.push(open);
                }
            }
            _ if !reading.active() => {}
            "define" => self.macros.define(macro_name(span, rest)?, &rest[1..])?,
            "undef" => self.macros.undefine(&macro_name(span, rest)?.text),
            "include" => self.include(span, rest, reading)?,
            "line" => self.line(span, rest)?,
            "pragma" => self.pragma(span, rest, reading)?,
            "error" => return Err(Diagnostic::error(span, spell(rest))),
            "warning" => self.reporter.push(Diagnostic::warning(span, spell(rest))),
            _ if name.kind == Kind::Number => self.line(span, line)?,
            unknown => {
                let error = Diagnostic::error(span, format!("unknown directive `#{unknown}`"));
                return Err(error.suggest(unknown, DIRECTIVES));
            }
        }
        Ok(())
    }

    fn condition(&mut self, span: Span, name: &Token, rest: &[Token]) -> Result<bool> {
        if name.is("if") || name.is("elif") {
            return condition::holds(span, rest, &mut self.macros, self.sources);
        }
        Ok(self.macros.is_defined(&macro_name(span, rest)?.text) == name.is("ifdef"))
    }

    fn line(&mut self, span: Span, rest: &[Token]) -> Result<()> {
        let line = rest.first().and_then(|number| number.text.parse().ok());
        let line = line.ok_or_else(|| Diagnostic::error(span, "`#line` needs a line number"))?;
        let name = rest.get(1).map(Token::string);
        if name.is_some_and(|name| name.len() > MAX_PATH_BYTES) {
            return Err(Diagnostic::error(span, format!("this file name is longer than {MAX_PATH_BYTES} bytes")));
        }
        self.sources.renumber(span, line, name);
        Ok(())
    }

    fn pragma(&mut self, span: Span, rest: &[Token], reading: &Reading) -> Result<()> {
        match rest.iter().map(|token| &*token.text).collect::<Vec<_>>()[..] {
            ["once"] => self.once.extend(reading.path.filter(|_| self.options.host_includes).map(identity)),
            ["millrace", "p4_14"] => self.output.standard = Some(Standard::P4_14),
            ["millrace", "p4_16"] => self.output.standard = Some(Standard::P4_16),
            ["millrace", "parser_error_drop"] => self.output.parser_error_drop = true,
            ["millrace", ..] => {
                let error = Diagnostic::error(span, "this version of Millrace does not know this pragma");
                return Err(error.help("the pragmas are `p4_14`, `p4_16` and `parser_error_drop`"));
            }
            _ => {}
        }
        Ok(())
    }

    fn include(&mut self, span: Span, rest: &[Token], reading: &mut Reading) -> Result<()> {
        let computed = rest.first().is_some_and(|first| first.kind == Kind::Word);
        let target = if computed { self.macros.expand(rest.to_vec(), self.sources)? } else { rest.to_vec() };
        let (name, beside) = match &target[..] {
            [name, ..] if name.kind == Kind::String => (name.string().to_owned(), reading.path.and_then(Path::parent)),
            [open, name @ .., close] if open.is("<") && close.is(">") => (spell(name), None),
            _ => return Err(Diagnostic::error(span, "expected `#include \"FILE\"` or `#include <FILE>`")),
        };
        self.includes += 1;
        self.check_include_limits(span)?;
        let (path, text) = match include::find(&name, beside, self.options, span)? {
            Found::Builtin(text) => return self.file(&name, text.into(), None).map(drop),
            Found::Host { path, text } => (path, text),
        };
        self.bytes += text.len();
        self.check_include_limits(span)?;
        self.flatten(reading, &reading.text[reading.flattened..span.start as usize]);
        self.flatten(reading, "\n");
        reading.flattened = span.end as usize;
        if !self.once.contains(&identity(&path)) {
            self.file(&path.to_string_lossy(), text.into(), Some(&path))?;
        }
        let here = self.sources.locate(Span { start: span.end, ..span });
        let resume = format!("#line {} {}", here.line.saturating_add(1), quoted(here.file));
        self.flatten(reading, &resume);
        Ok(())
    }

    fn check_include_limits(&self, span: Span) -> Result<()> {
        let message = if self.depth > MAX_INCLUDE_DEPTH {
            let error = Diagnostic::error(span, format!("includes nest more than {MAX_INCLUDE_DEPTH} deep"));
            return Err(error.help("files that include each other need `#ifndef` guards or `#pragma once`"));
        } else if self.includes > MAX_INCLUDES {
            format!("the program includes files more than {MAX_INCLUDES} times")
        } else if self.bytes > MAX_SOURCE_BYTES {
            format!("the program and its includes are larger than the limit of {MAX_SOURCE_BYTES} bytes")
        } else {
            return Ok(());
        };
        Err(Diagnostic::error(span, message))
    }
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn macro_name(directive: Span, rest: &[Token]) -> Result<&Token> {
    let name = rest.first().filter(|name| name.kind == Kind::Word);
    name.ok_or_else(|| Diagnostic::error(directive, "this directive needs the name of a macro"))
}

/// Tokens as text again, spaced as they were written.
pub fn spell(tokens: &[Token]) -> String {
    let mut text = String::new();
    for token in tokens {
        if token.space_before && !text.is_empty() {
            text.push(' ');
        }
        text += &token.text;
    }
    text
}
