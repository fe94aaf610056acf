//! The text of every source file, and positions in it.

use std::rc::Rc;

use millrace_ir::Source;

use crate::text::shorten;

/// Characters of source text that a trace shows for one statement.
const LONGEST_QUOTE: usize = 160;

/// A file in a [`SourceMap`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(u32);

/// A range of bytes in one file. Text that a macro produced has the span of the macro's use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From the start of `self` to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        if self.file == last.file { Span { end: self.end.max(last.end), ..self } } else { self }
    }
}

/// Where a span starts, as the user sees it: `#line` directives apply, and lines and columns count from 1.
#[derive(Clone, Copy, Debug)]
pub struct Location<'a> {
    pub file: &'a str,
    pub line: u32,
    /// In bytes.
    pub column: u32,
    /// The whole line, without its ending.
    pub text: &'a str,
}

/// From the line with this index on, lines are numbered from `line` and belong to `file`.
struct Renumbering {
    index: usize,
    line: u32,
    file: Rc<str>,
}

struct File {
    text: Rc<str>,
    line_starts: Vec<u32>,
    /// Sorted, and the first starts at index 0.
    numbering: Vec<Renumbering>,
    builtin: bool,
}

impl File {
    fn line_index(&self, offset: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= offset) - 1
    }

    fn numbering_of(&self, line_index: usize) -> &Renumbering {
        &self.numbering[self.numbering.partition_point(|numbering| numbering.index <= line_index) - 1]
    }
}

/// All the files of one compilation.
#[derive(Default)]
pub struct SourceMap {
    files: Vec<File>,
}

impl SourceMap {
    pub fn add(&mut self, name: &str, text: Rc<str>, builtin: bool) -> FileId {
        let after_newlines = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        let line_starts = std::iter::once(0).chain(after_newlines).collect();
        let numbering = vec![Renumbering { index: 0, line: 1, file: name.into() }];
        self.files.push(File { text, line_starts, numbering, builtin });
        FileId(self.files.len() as u32 - 1)
    }

    /// Applies a `#line` directive that ends at `directive` to the lines after it.
    pub fn renumber(&mut self, directive: Span, line: u32, name: Option<&str>) {
        let file = &mut self.files[directive.file.0 as usize];
        let index = file.line_index(directive.end) + 1;
        let name = name.map_or_else(|| file.numbering_of(index).file.clone(), Rc::from);
        file.numbering.push(Renumbering { index, line, file: name });
    }

    pub fn locate(&self, span: Span) -> Location<'_> {
        let file = &self.files[span.file.0 as usize];
        let index = file.line_index(span.start);
        let numbering = file.numbering_of(index);
        let start = file.line_starts[index];
        let end = file.line_starts.get(index + 1).map_or(file.text.len(), |&next| next as usize - 1);
        Location {
            file: &numbering.file,
            line: numbering.line.saturating_add((index - numbering.index) as u32),
            column: span.start - start + 1,
            text: &file.text[start as usize..end],
        }
    }

    /// The text that `span` covers.
    pub fn text(&self, span: Span) -> &str {
        self.files[span.file.0 as usize].text.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    /// The place of `span` as the IR keeps it, with the start of its text on one line.
    pub fn source(&self, span: Span) -> Source {
        let at = self.locate(span);
        let text = self.text(span);
        // Indentation does not count towards the quote, so more is read than is shown.
        let start = &text[..text.floor_char_boundary(16 * LONGEST_QUOTE)];
        let words: Vec<_> = start.split_whitespace().collect();
        Source { file: at.file.into(), line: at.line, text: shorten(&words.join(" "), LONGEST_QUOTE) }
    }

    /// Whether `span` lies in one of our own include files.
    pub fn is_builtin(&self, span: Span) -> bool {
        self.files[span.file.0 as usize].builtin
    }
}
