//! Runs a checked program at compile time, and writes IR for whatever depends on the packet.
//!
//! Instances are made, calls are inlined and generics are specialised as they are met, so only what `main` can reach
//! gets code or a place in the schema.

mod annotations;
mod apply;
mod architecture;
mod call;
mod data_types;
mod entries;
mod expression;
mod externs;
mod flow;
mod functions;
mod hashes;
mod instance;
mod loops;
mod methods;
mod operator;
mod packing;
mod parser;
mod priorities;
mod psa;
mod schema;
mod statement;
mod storage;
mod table;
mod v1model;
mod value;

use std::rc::Rc;

use millrace_ir::schema::Info;
use millrace_ir::{ActionId, BlockId, SourceId, ValueSetId};
use rustc_hash::{FxHashMap, FxHashSet};

use self::apply::Running;
use self::architecture::{Stage, Switch};
use self::flow::Targets;
use self::instance::Instance;
use self::parser::Parsing;
use self::table::DeclaredTable;
use self::value::Value;
use super::ast::Ident;
use super::tree::{Program, Ref, Symbol, ValueSet};
use super::types::Type;
use crate::diagnostics::{Diagnostic, Reporter};
use crate::limits::MAX_INLINED_NESTING;
use crate::lower::Code;
use crate::source::{SourceMap, Span};

type Result<T = ()> = std::result::Result<T, Diagnostic>;

/// One application of a parser or control. The functions and actions that it calls share it.
#[derive(Default)]
struct Frame {
    values: FxHashMap<Ref<Symbol>, Value>,
    types: Vec<(Ref<Ident>, Type)>,
    /// The control-plane name of the instance.
    path: String,
}

struct Elaborator<'a> {
    program: &'a Program,
    sources: &'a SourceMap,
    reporter: &'a mut Reporter,
    code: Code,
    /// What an error that has no better place points at.
    span: Span,
    places: FxHashMap<Span, SourceId>,
    depth: usize,

    globals: FxHashMap<Ref<Symbol>, Value>,
    frame: Frame,
    targets: Targets,
    /// The labels that live code has jumped to.
    reached: FxHashSet<BlockId>,
    atomic: bool,
    in_action: bool,
    /// How many times the enclosing loops are unrolled.
    unrolled: usize,

    switch: Switch,
    stage: Stage,
    parsing: Option<Parsing>,
    running: Option<Running>,

    /// By type and control-plane name, with where they were made.
    externs: FxHashMap<(String, String), (Span, Rc<Instance>)>,
    tables: FxHashMap<String, Rc<DeclaredTable>>,
    actions: FxHashMap<String, (Span, ActionId)>,
    value_sets: FxHashMap<String, (Ref<ValueSet>, ValueSetId)>,
    /// The actions that a control calls itself, which P4Info lists too.
    called_actions: Vec<Info>,
    named_types: FxHashSet<String>,
}

/// `end` is where to report that there is no `main`.
pub fn elaborate(
    program: &Program,
    end: Span,
    sources: &SourceMap,
    reporter: &mut Reporter,
) -> Result<millrace_ir::Program> {
    let mut elaborator = Elaborator {
        program,
        sources,
        reporter,
        code: Code::default(),
        span: end,
        places: FxHashMap::default(),
        depth: 0,
        globals: FxHashMap::default(),
        frame: Frame::default(),
        targets: Targets::default(),
        reached: FxHashSet::default(),
        atomic: false,
        in_action: false,
        unrolled: 1,
        switch: Switch::Undecided,
        stage: Stage::Parser,
        parsing: None,
        running: None,
        externs: FxHashMap::default(),
        tables: FxHashMap::default(),
        actions: FxHashMap::default(),
        value_sets: FxHashMap::default(),
        called_actions: Vec::new(),
        named_types: FxHashSet::default(),
    };
    let architecture = elaborator.main()?;
    elaborator.finish_schema()?;
    Ok(elaborator.code.finish(architecture))
}

impl Elaborator<'_> {
    fn fail<T>(&self, message: impl Into<String>) -> Result<T> {
        Err(Diagnostic::error(self.span, message))
    }

    fn unsupported<T>(&self, construct: impl std::fmt::Display) -> Result<T> {
        Err(Diagnostic::unsupported(self.span, construct))
    }

    fn spend(&mut self, operations: usize) -> Result {
        self.code.spend(operations).or_else(|message| self.fail(message))
    }

    /// Goes one level down, to the construct at `span`.
    fn nested<T>(&mut self, span: Span, inner: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = self.span;
        if !self.sources.is_builtin(span) {
            self.span = span;
        }
        self.spend(1)?;
        if self.depth >= MAX_INLINED_NESTING {
            return self
                .fail(format!("calls and the code in them nest deeper than the limit of {MAX_INLINED_NESTING}"));
        }
        self.depth += 1;
        let result = inner(self)?;
        self.depth -= 1;
        self.span = outer;
        Ok(result)
    }

    fn source(&mut self, span: Span) -> SourceId {
        *self.places.entry(span).or_insert_with(|| self.code.intern(self.sources.source(span)))
    }

    /// Says where the code that follows comes from.
    fn locate(&mut self, span: Span) {
        if !self.sources.is_builtin(span) {
            self.code.source = Some(self.source(span));
        }
    }

    /// A type of the program, with the type arguments of this call in place.
    fn concrete(&mut self, ty: &Type) -> Result<Type> {
        if self.frame.types.is_empty() {
            return Ok(ty.clone());
        }
        let concrete = ty.substitute(&self.frame.types);
        self.spend(concrete.parts() as usize / 8 + self.frame.types.len() / 8)?;
        let is_literal = ty.contains(&|part| *part == Type::Int);
        match concrete.validate() {
            Err(message) if !is_literal => self.fail(message),
            _ => Ok(concrete),
        }
    }
}
