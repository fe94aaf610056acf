//! P4_14 (version 1.0.5) to IR, on the v1model architecture.
//!
//! Where the specification is silent, or programs in the field depend on what p4c makes of them, this follows p4c.
//! `docs/language.md` lists those places.

mod actions;
mod ast;
mod calculations;
mod control;
mod declarations;
mod deparser;
mod extract;
mod inference;
mod instances;
mod lists;
mod names;
mod parser;
mod primitives;
mod properties;
mod references;
mod signatures;
mod stateful;
mod syntax;
mod tables;
#[cfg(test)]
mod tests;
mod values;

use std::rc::Rc;

use millrace_ir::schema::Info;
use millrace_ir::{Architecture, Program, SourceId, V1Model};
use rustc_hash::{FxHashMap, FxHashSet};

use self::ast::Name;
use self::declarations::{Declarations, STANDARD_METADATA};
use self::names::Namespace;
use crate::diagnostics::{Diagnostic, Reporter};
use crate::lexer::Token;
use crate::limits::MAX_NESTING;
use crate::lower::{Code, Digests};
use crate::source::{SourceMap, Span};

type Result<T = ()> = std::result::Result<T, Diagnostic>;

/// `parser_error_drop` drops a packet on a parser exception even if the program declares no handler.
pub fn compile(
    tokens: &[Token],
    sources: &SourceMap,
    parser_error_drop: bool,
    reporter: &mut Reporter,
) -> Option<Program> {
    let end = tokens.last()?.span;
    let tree = syntax::parse(tokens, reporter);
    if reporter.has_errors() {
        return None;
    }
    let declared = Declarations::index(&tree, reporter);
    let mut compiler = Compiler::new(&declared, sources, reporter);
    let steps: [&dyn Fn(&mut Compiler<'_>); 4] = [
        &|compiler| compiler.declare_instances(),
        &|compiler| compiler.declare_objects(),
        &|compiler| compiler.declare_tables(),
        &|compiler| compiler.lower(end, parser_error_drop),
    ];
    // A declaration that was refused would only cause more errors in the steps after it.
    for step in steps {
        if !compiler.reporter.has_errors() {
            step(&mut compiler);
        }
    }
    (!compiler.reporter.has_errors()).then(|| compiler.code.finish(Architecture::V1Model(compiler.v1)))
}

struct Compiler<'a> {
    declared: &'a Declarations<'a>,
    sources: &'a SourceMap,
    reporter: &'a mut Reporter,
    code: Code,
    v1: V1Model,
    digests: Digests,
    instances: Namespace<'a, Rc<instances::Instance<'a>>>,
    arrays: stateful::Arrays<'a>,
    calculations: Namespace<'a, Rc<calculations::Calculation<'a>>>,
    /// For each action, what was inferred of its parameters.
    signatures: FxHashMap<&'a str, inference::Signature>,
    tables: Namespace<'a, Rc<tables::Table<'a>>>,
    /// What names mean in the action, parser function or header length being lowered.
    scope: references::Scope<'a>,
    /// The actions, controls or field lists being expanded, outermost first.
    expanding: Vec<(&'static str, &'a str)>,
    /// Those that have been expanded at least once.
    expanded: FxHashSet<(&'static str, &'a str)>,
    /// How many of those and of blocks enclose the code being lowered.
    depth: usize,
    pipeline: control::Pipeline,
    places: FxHashMap<Span, SourceId>,
}

impl<'a> Compiler<'a> {
    fn new(declared: &'a Declarations<'a>, sources: &'a SourceMap, reporter: &'a mut Reporter) -> Self {
        let mut code = Code::default();
        let v1 = V1Model::declare(&mut code, STANDARD_METADATA);
        code.length = Some(v1.length);
        Self {
            declared,
            sources,
            reporter,
            digests: Digests::new(&mut code),
            pipeline: control::Pipeline { end: v1.ingress, is_egress: false },
            depth: 0,
            code,
            v1,
            instances: Namespace::new("header or metadata instance"),
            arrays: stateful::Arrays::new(),
            calculations: Namespace::new("field list calculation"),
            signatures: FxHashMap::default(),
            tables: Namespace::new("table"),
            scope: references::Scope::default(),
            expanding: Vec::new(),
            expanded: FxHashSet::default(),
            places: FxHashMap::default(),
        }
    }

    fn declare_objects(&mut self) {
        self.declare_arrays();
        self.declare_calculations();
        self.infer_signatures();
    }

    fn lower(&mut self, end: Span, parser_error_drop: bool) {
        let entries = self.parser(end, parser_error_drop);
        if let Some(entries) = self.report(entries) {
            self.pipelines(&entries);
            self.deparser();
        }
        self.check_unused();
    }

    /// Records an error, so that the compilation can go on and find more.
    fn report<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.reporter.push(error)).ok()
    }

    /// Does `work` for each item, and reports those that fail.
    fn each<T>(&mut self, items: impl IntoIterator<Item = T>, mut work: impl FnMut(&mut Self, T) -> Result) {
        for item in items {
            let result = work(self, item);
            let failed = self.report(result).is_none();
            if self.reporter.is_full() || (failed && self.code.spend(0).is_err()) {
                return;
            }
        }
    }

    /// Counts towards the size of the program.
    fn spend(&mut self, span: Span, operations: usize) -> Result {
        at(span, self.code.spend(operations))
    }

    /// Runs `work` for the body of an action, control or field list, which must not lead back to itself.
    fn expand<T>(
        &mut self,
        kind: &'static str,
        name: Name<'a>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.expanding.contains(&(kind, name.text)) {
            return Err(Diagnostic::error(name.span, format!("{kind} `{}` is recursive", name.text)));
        }
        self.expanded.insert((kind, name.text));
        self.expanding.push((kind, name.text));
        let result = self.nested(name.span, work);
        self.expanding.pop();
        result
    }

    fn nested<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth >= MAX_NESTING {
            return Err(Diagnostic::error(span, format!("this is nested more than {MAX_NESTING} deep")));
        }
        self.spend(span, 1)?;
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    fn place(&mut self, span: Span) -> SourceId {
        *self.places.entry(span).or_insert_with(|| self.code.intern(self.sources.source(span)))
    }

    /// Gives the code that follows its place in the source.
    fn enter(&mut self, span: Span) {
        self.code.source = Some(self.place(span));
    }

    fn info(&mut self, name: Name<'_>) -> Info {
        Info { source: Some(self.place(name.span)), ..Info::named(name.text) }
    }
}

/// Gives a message its place.
fn at<T>(span: Span, result: std::result::Result<T, String>) -> Result<T> {
    result.map_err(|message| Diagnostic::error(span, message))
}

fn fail<T>(span: Span, message: impl Into<String>) -> Result<T> {
    Err(Diagnostic::error(span, message))
}
