//! Macro definitions and their expansion, by the rules of C.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostics::Diagnostic;
use crate::lexer::{Kind, Lexer, Token};
use crate::limits::{MAX_NESTING, MAX_SOURCE_BYTES, MAX_TOKEN_BYTES, MAX_TOKENS};
use crate::source::{SourceMap, Span};

type Result<T> = std::result::Result<T, Diagnostic>;

struct Macro {
    /// The position of each parameter; `None` for an object-like macro.
    parameters: Option<FxHashMap<Rc<str>, usize>>,
    variadic: bool,
    body: Vec<Token>,
}

impl Macro {
    fn parameter(&self, token: &Token) -> Option<usize> {
        self.parameters.as_ref()?.get(&token.text).copied()
    }
}

#[derive(Clone)]
struct Piece {
    token: Token,
    /// Named a macro while that macro was being expanded, and so is never expanded.
    frozen: bool,
}

impl From<Token> for Piece {
    fn from(token: Token) -> Self {
        Self { token, frozen: false }
    }
}

/// What is still to be scanned.
enum Pending {
    Piece(Piece),
    EndOf(Rc<str>),
}

#[derive(Default)]
pub struct Macros {
    defined: FxHashMap<Rc<str>, Rc<Macro>>,
    expanding: FxHashSet<Rc<str>>,
    tokens_spent: usize,
    bytes_spent: usize,
}

impl Macros {
    pub fn is_defined(&self, name: &str) -> bool {
        self.defined.contains_key(name)
    }

    pub fn undefine(&mut self, name: &str) {
        self.defined.remove(name);
    }

    /// Defines `name`; `rest` is what follows it on the line.
    pub fn define(&mut self, name: &Token, rest: &[Token]) -> Result<()> {
        let mut definition = Macro { parameters: None, variadic: false, body: rest.to_vec() };
        if rest.first().is_some_and(|open| open.is("(") && !open.space_before) {
            let malformed = || Diagnostic::error(name.span, "this macro's parameters are not a list of distinct names");
            let close = rest.iter().position(|token| token.is(")")).ok_or_else(malformed)?;
            let mut parameters = FxHashMap::default();
            for parameter in rest[1..close].split(|token| token.is(",")).filter(|_| close > 1) {
                let (parameter, variadic) = match parameter {
                    [dots] if dots.is("...") => ("__VA_ARGS__".into(), true),
                    [word] if word.kind == Kind::Word => (word.text.clone(), false),
                    [word, dots] if word.kind == Kind::Word && dots.is("...") => (word.text.clone(), true),
                    _ => return Err(malformed()),
                };
                if definition.variadic || parameters.insert(parameter, parameters.len()).is_some() {
                    return Err(malformed());
                }
                definition.variadic = variadic;
            }
            definition.parameters = Some(parameters);
            definition.body.drain(..=close);
        }
        if let Some(paste) = [definition.body.first(), definition.body.last()].iter().flatten().find(|t| t.is("##")) {
            return Err(Diagnostic::error(paste.span, "`##` needs a token on each side"));
        }
        self.defined.insert(name.text.clone(), Rc::new(definition));
        Ok(())
    }

    /// Counts tokens against the limit of the whole program.
    pub fn spend(&mut self, tokens: usize, at: Span) -> Result<()> {
        self.tokens_spent += tokens;
        if self.tokens_spent > MAX_TOKENS || self.bytes_spent > MAX_SOURCE_BYTES {
            let message =
                format!("the program expands past the limit of {MAX_TOKENS} tokens or {MAX_SOURCE_BYTES} bytes");
            return Err(Diagnostic::error(at, message));
        }
        Ok(())
    }

    pub fn expand(&mut self, tokens: Vec<Token>, sources: &SourceMap) -> Result<Vec<Token>> {
        let pieces = self.scan(tokens.into_iter().map(Piece::from).collect(), sources, 0)?;
        Ok(pieces.into_iter().map(|piece| piece.token).collect())
    }

    fn next(&mut self, pending: &mut Vec<Pending>) -> Option<Piece> {
        loop {
            match pending.pop()? {
                Pending::EndOf(name) => self.expanding.remove(&name),
                Pending::Piece(mut piece) => {
                    piece.frozen |= !self.expanding.is_empty() && self.expanding.contains(&piece.token.text);
                    return Some(piece);
                }
            };
        }
    }

    fn scan(&mut self, input: Vec<Piece>, sources: &SourceMap, depth: usize) -> Result<Vec<Piece>> {
        let mut output = Vec::with_capacity(input.len());
        let mut pending: Vec<_> = input.into_iter().rev().map(Pending::Piece).collect();
        while let Some(piece) = self.next(&mut pending) {
            let expandable = piece.token.kind == Kind::Word && !piece.frozen;
            let Some(definition) = expandable.then(|| self.defined.get(&piece.token.text).cloned()).flatten() else {
                output.push(Piece { token: self.position_macro(piece.token, sources)?, ..piece });
                continue;
            };
            let mut arguments = Vec::new();
            if definition.parameters.is_some() {
                match self.next(&mut pending) {
                    Some(open) if open.token.is("(") => {
                        arguments = self.arguments(&piece.token, &definition, &mut pending)?;
                    }
                    other => {
                        pending.extend(other.map(Pending::Piece));
                        output.push(piece);
                        continue;
                    }
                }
            }
            let name = piece.token;
            if depth > MAX_NESTING {
                return Err(Diagnostic::error(name.span, format!("macro calls nest more than {MAX_NESTING} deep")));
            }
            let mut replacement = self.substitute(&name, &definition, &arguments, sources, depth)?;
            if let Some(Piece { token, .. }) = replacement.first_mut() {
                (token.line_start, token.space_before) = (name.line_start, name.space_before);
            }
            self.expanding.insert(name.text.clone());
            pending.push(Pending::EndOf(name.text));
            pending.extend(replacement.into_iter().rev().map(Pending::Piece));
        }
        Ok(output)
    }

    fn arguments(&mut self, name: &Token, definition: &Macro, pending: &mut Vec<Pending>) -> Result<Vec<Vec<Piece>>> {
        let wanted = definition.parameters.as_ref().map_or(0, FxHashMap::len);
        let (mut arguments, mut current, mut depth) = (Vec::new(), Vec::new(), 0_usize);
        loop {
            let unclosed =
                || Diagnostic::error(name.span, format!("the call of macro `{}` is never closed", name.text));
            let mut piece = self.next(pending).ok_or_else(unclosed)?;
            self.spend(1, name.span)?;
            piece.token.line_start = false;
            match &*piece.token.text {
                ")" if depth == 0 => break,
                "," if depth == 0 && !(definition.variadic && arguments.len() + 1 == wanted) => {
                    arguments.push(std::mem::take(&mut current));
                    continue;
                }
                "(" => depth += 1,
                ")" => depth -= 1,
                _ => {}
            }
            current.push(piece);
        }
        if wanted > 0 || !current.is_empty() || !arguments.is_empty() {
            arguments.push(current);
        }
        if definition.variadic && arguments.len() + 1 == wanted {
            arguments.push(Vec::new());
        }
        if arguments.len() != wanted {
            let message = format!("macro `{}` takes {wanted} arguments, but is given {}", name.text, arguments.len());
            return Err(Diagnostic::error(name.span, message));
        }
        Ok(arguments)
    }

    fn substitute(
        &mut self,
        name: &Token,
        definition: &Macro,
        arguments: &[Vec<Piece>],
        sources: &SourceMap,
        depth: usize,
    ) -> Result<Vec<Piece>> {
        let mut expanded: Vec<Option<Vec<Piece>>> = vec![None; arguments.len()];
        let mut output: Vec<Piece> = Vec::new();
        let mut body = definition.body.iter().peekable();
        let mut left_is_empty = true;
        while let Some(mut token) = body.next() {
            let pasting = token.is("##");
            if pasting && let Some(right) = body.next() {
                token = right;
            }
            let quoted = body.peek().filter(|_| token.is("#")).and_then(|next| definition.parameter(next));
            let mut pieces = match (quoted, definition.parameter(token)) {
                (Some(index), _) => {
                    body.next();
                    vec![self.quote(&arguments[index], name)?.into()]
                }
                (_, Some(index)) if pasting || body.peek().is_some_and(|next| next.is("##")) => {
                    arguments[index].clone()
                }
                (_, Some(index)) => match &expanded[index] {
                    Some(done) => done.clone(),
                    None => expanded[index].insert(self.scan(arguments[index].clone(), sources, depth + 1)?).clone(),
                },
                _ => vec![Token { span: name.span, ..token.clone() }.into()],
            };
            self.spend(pieces.len() + 1, name.span)?;
            let is_empty = pieces.is_empty();
            if let Some(first) = pieces.first_mut() {
                first.token.space_before = token.space_before;
            }
            if pasting && !left_is_empty {
                // `, ## __VA_ARGS__` drops the comma when there is nothing to follow it.
                if definition.variadic && output.last().is_some_and(|left| left.token.is(",")) {
                    output.truncate(output.len() - usize::from(is_empty));
                } else if let Some((right, left)) = pieces.first_mut().and_then(|right| Some((right, output.pop()?))) {
                    *right = self.paste(&left.token, &right.token)?.into();
                }
            }
            left_is_empty = is_empty && (left_is_empty || !pasting);
            output.append(&mut pieces);
        }
        Ok(output)
    }

    fn quote(&mut self, argument: &[Piece], name: &Token) -> Result<Token> {
        let mut text = String::new();
        for Piece { token, .. } in argument {
            if token.space_before && !text.is_empty() {
                text.push(' ');
            }
            text += &token.text.replace('\\', "\\\\").replace('"', "\\\"");
            if text.len() > MAX_TOKEN_BYTES {
                return Err(Diagnostic::error(
                    name.span,
                    format!("`#` makes a string of over {MAX_TOKEN_BYTES} bytes"),
                ));
            }
        }
        self.bytes_spent += text.len();
        Ok(Token { kind: Kind::String, text: format!("\"{text}\"").into(), line_start: false, ..name.clone() })
    }

    fn paste(&mut self, left: &Token, right: &Token) -> Result<Token> {
        let text = format!("{}{}", left.text, right.text);
        self.bytes_spent += text.len();
        match Lexer::new(&text, left.span.file).next(false) {
            Ok(joined) if joined.is(&text) => Ok(Token { kind: joined.kind, text: joined.text, ..left.clone() }),
            _ => Err(Diagnostic::error(left.span, format!("what `##` makes is not one valid token: `{text}`"))),
        }
    }

    /// Replaces `__LINE__` and `__FILE__`.
    fn position_macro(&mut self, token: Token, sources: &SourceMap) -> Result<Token> {
        let (kind, text) = match &*token.text {
            "__LINE__" => (Kind::Number, sources.locate(token.span).line.to_string()),
            "__FILE__" => (Kind::String, super::quoted(sources.locate(token.span).file)),
            _ => return Ok(token),
        };
        self.bytes_spent += text.len();
        self.spend(0, token.span)?;
        Ok(Token { kind, text: text.into(), ..token })
    }
}
