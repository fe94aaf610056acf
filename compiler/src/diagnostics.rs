//! Errors and warnings: collected by the front ends, and rendered in the manner of rustc.

use std::fmt;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::lexer::{Kind, Token};
use crate::limits::MAX_DIAGNOSTICS;
use crate::source::{SourceMap, Span};
use crate::text::shorten;

/// A longer source line is named but not shown.
const LONGEST_LINE_SHOWN: usize = 2000;
/// Messages quote the user's text, which can be of any length.
const LONGEST_MESSAGE: usize = 600;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Severity {
    Error,
    Warning,
}

/// One fault in a source file, before it is rendered.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Fault>);

#[derive(Clone, Debug)]
struct Fault {
    severity: Severity,
    span: Span,
    message: String,
    notes: Vec<(Span, String)>,
    help: Option<String>,
}

impl Diagnostic {
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self(Box::new(Fault { severity: Severity::Error, span, message: message.into(), notes: vec![], help: None }))
    }

    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        let mut warning = Self::error(span, message);
        warning.0.severity = Severity::Warning;
        warning
    }

    /// An error for a construct that the language allows and the switch cannot run.
    pub fn unsupported(span: Span, construct: impl fmt::Display) -> Self {
        Self::error(span, format!("{construct} is valid P4, but Millrace cannot run it"))
    }

    /// A syntax error at `found`.
    pub fn expected(what: &str, found: &Token) -> Self {
        let name = if found.kind == Kind::End { "the end of the file".into() } else { format!("`{}`", found.text) };
        Self::error(found.span, format!("expected {what}, found {name}"))
    }

    /// Points at a second place that explains the fault.
    pub fn note(mut self, span: Span, message: impl Into<String>) -> Self {
        self.0.notes.push((span, message.into()));
        self
    }

    pub fn help(mut self, message: impl Into<String>) -> Self {
        self.0.help = Some(message.into());
        self
    }

    /// Adds a hint if `name` looks like a misspelling of one of `candidates`.
    pub fn suggest<S: AsRef<str>>(self, name: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        match closest(name, candidates) {
            Some(meant) => self.help(format!("did you mean `{}`?", meant.as_ref())),
            None => self,
        }
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn closest<S: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = S>) -> Option<S> {
    let name = name.to_lowercase();
    let allowed = (name.len() / 3).max(1);
    candidates
        .into_iter()
        .filter(|candidate| name.len() <= 256 && candidate.as_ref().len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.as_ref().to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed && *distance < name.len())
        .min_by(|a, b| (a.0, a.1.as_ref()).cmp(&(b.0, b.1.as_ref())))
        .map(|(_, candidate)| candidate)
}

/// Collects the diagnostics of one compilation.
#[derive(Default)]
pub struct Reporter {
    errors: Vec<Fault>,
    warnings: Vec<Fault>,
    /// Errors that were left out because they repeat another, as those in a macro do.
    repeats: usize,
}

impl Reporter {
    /// Records a diagnostic, unless it repeats an earlier one or there are too many to read.
    pub fn push(&mut self, Diagnostic(fault): Diagnostic) {
        let is_error = fault.severity == Severity::Error;
        let list = if is_error { &mut self.errors } else { &mut self.warnings };
        if list.len() < MAX_DIAGNOSTICS && !list.iter().any(|f| f.span == fault.span && f.message == fault.message) {
            list.push(*fault);
        } else {
            self.repeats += usize::from(is_error);
        }
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    /// Whether further errors would go unreported, so that a front end may as well stop.
    pub fn is_full(&self) -> bool {
        self.errors.len() + self.repeats >= MAX_DIAGNOSTICS
    }

    /// Renders the errors, then the warnings.
    pub fn finish(self, sources: &SourceMap) -> Diagnostics {
        Diagnostics(self.errors.iter().chain(&self.warnings).map(|fault| render(fault, sources)).collect())
    }
}

fn render(fault: &Fault, sources: &SourceMap) -> String {
    let level = if fault.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
    let text = shorten(&fault.message, LONGEST_MESSAGE);
    let mut primary = point(Group::with_title(level.primary_title(text)), fault.span, sources);
    if let Some(help) = &fault.help {
        primary = primary.element(Level::HELP.message(shorten(help, LONGEST_MESSAGE)));
    }
    let notes = fault.notes.iter().map(|(span, note)| {
        point(Group::with_title(Level::NOTE.secondary_title(shorten(note, LONGEST_MESSAGE))), *span, sources)
    });
    let groups: Vec<_> = std::iter::once(primary).chain(notes).collect();
    Renderer::plain().render(&groups).replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Adds the first line of `span` to `group`, with carets under the span.
fn point<'a>(group: Group<'a>, span: Span, sources: &'a SourceMap) -> Group<'a> {
    let at = sources.locate(span);
    let start = at.column as usize - 1;
    let end = (start + (span.end - span.start) as usize).min(at.text.len());
    if at.text.len() > LONGEST_LINE_SHOWN || at.text.is_empty() {
        return group.element(Origin::path(at.file).line(at.line as usize).char_column(at.column as usize));
    }
    let snippet = Snippet::source(at.text).path(at.file).line_start(at.line as usize);
    group.element(snippet.annotation(AnnotationKind::Primary.span(start..end)))
}

/// What the compiler has to say about a program, errors first. `Display` gives the text for the user.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics(Vec<String>);

impl Diagnostics {
    /// A single error that has no place in a source file.
    pub fn error(text: impl fmt::Display) -> Self {
        Self(vec![format!("error: {text}")])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("\n\n"))
    }
}

impl std::error::Error for Diagnostics {}
