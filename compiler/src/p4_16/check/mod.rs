//! Resolves names and checks types, knowing nothing of architectures.

mod annotation;
mod argument;
mod call;
mod cast;
mod constant;
mod core_library;
mod declaration;
mod expression;
mod function;
mod infer;
mod instance;
mod keyset;
mod member;
mod operator;
mod state;
mod statement;
mod table;
mod type_syntax;

use rustc_hash::{FxHashMap, FxHashSet};

use super::ast::{self, Ident, Name, Path};
use super::tree::{Body, Expr, Function, Program, Ref, Symbol, Table, ValueSet};
use super::types::Type;
use crate::diagnostics::{Diagnostic, Reporter};
use crate::limits::MAX_CHECK_STEPS;
use crate::source::Span;

/// `Err(None)` is a failure that only follows from an error already reported.
type Result<T> = std::result::Result<T, Option<Diagnostic>>;

fn fail<T>(span: Span, message: impl Into<String>) -> Result<T> {
    Err(Some(Diagnostic::error(span, message)))
}

/// Gives a fault its place.
fn at<T>(span: Span, result: std::result::Result<T, String>) -> Result<T> {
    result.or_else(|message| fail(span, message))
}

/// Adds a note to a failure.
fn with_note<T>(result: Result<T>, span: Span, note: impl Into<String>) -> Result<T> {
    result.map_err(|error| error.map(|error| error.note(span, note)))
}

/// Shows where the variable or field got the type that a failure is about.
fn with_declaration<T>(result: Result<T>, value: &Expr) -> Result<T> {
    match value.declaration() {
        Some(declared) => with_note(result, declared.span, format!("`{}` is declared here", declared.name)),
        None => result,
    }
}

/// What a name stands for.
#[derive(Clone)]
enum Entity {
    /// With its type parameters, in terms of which the type is given.
    Type(Type, Vec<Ref<Ident>>),
    Constant(Expr),
    Symbol(Ref<Symbol>),
    /// An action, or overloaded functions.
    Functions(Vec<Ref<Function>>),
    Table(Ref<Table>),
    ValueSet(Ref<ValueSet>),
    /// The table whose properties are being checked.
    UnfinishedTable,
    /// Its declaration has an error.
    Broken,
}

/// Where the code being checked stands.
#[derive(Clone, PartialEq)]
enum Context {
    TopLevel,
    Parser,
    Control,
    /// Among the arguments of a table's actions, or in its key.
    Table,
    Action,
    /// With its result.
    Function(Type),
}

struct Checker<'a> {
    reporter: &'a mut Reporter,
    scopes: Vec<FxHashMap<Name, (Span, Entity)>>,
    /// The declarations that are being checked, which cannot be used yet.
    unfinished: Vec<Name>,
    context: Context,
    /// The control-plane names of the tables in the current control.
    table_names: FxHashMap<Name, Span>,
    in_loop: bool,
    /// In the receiver of `minSizeInBits` or its like, of which only the type counts.
    unevaluated: bool,
    /// How many `break`, `return` and `exit` statements have been checked so far.
    jumps: usize,
    /// Likewise for the applications of tables and controls, and the calls of actions.
    applications: usize,
    steps: u64,
    program: Program,
}

/// Checks a program. If it reports an error, what it returns is incomplete.
pub fn check(declarations: &[ast::Declaration], reporter: &mut Reporter) -> Program {
    let mut checker = Checker {
        reporter,
        scopes: vec![FxHashMap::default()],
        unfinished: Vec::new(),
        context: Context::TopLevel,
        table_names: FxHashMap::default(),
        in_loop: false,
        unevaluated: false,
        jumps: 0,
        applications: 0,
        steps: 0,
        program: Program { instances: Vec::new(), errors: Vec::new(), controller_headers: Vec::new() },
    };
    let mut top_level = Body::default();
    for declaration in declarations {
        checker.declaration(declaration, &mut top_level);
    }
    Program { instances: top_level.instances, ..checker.program }
}

impl Checker<'_> {
    /// Reports a failure, so that checking can go on with the next thing.
    fn report<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| error.map(|error| self.reporter.push(error))).ok()
    }

    /// Checks every item, and fails if any did.
    fn each<I, T>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        mut check: impl FnMut(&mut Self, I) -> Result<T>,
    ) -> Result<Vec<T>> {
        let results = items.into_iter().map(|item| {
            let result = check(self, item);
            self.report(result)
        });
        results.collect::<Vec<_>>().into_iter().collect::<Option<_>>().ok_or(None)
    }

    /// Counts work, which a small program with huge types could otherwise make endless.
    fn spend(&mut self, steps: u64, span: Span) -> Result<()> {
        if self.steps > MAX_CHECK_STEPS || self.reporter.is_full() {
            return Err(None);
        }
        self.steps += steps;
        if self.steps > MAX_CHECK_STEPS {
            return fail(span, format!("checking the program takes more than the limit of {MAX_CHECK_STEPS} steps"));
        }
        Ok(())
    }

    fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.push(FxHashMap::default());
        let checked = check(self);
        self.scopes.pop();
        checked
    }

    fn within<T>(&mut self, context: Context, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.context, context);
        let checked = check(self);
        self.context = outer;
        checked
    }

    fn declare(&mut self, name: &Ident, entity: Entity) {
        let Some(scope) = self.scopes.last_mut() else { return };
        let Some((first, earlier)) = scope.get_mut(&name.name) else {
            scope.insert(name.name.clone(), (name.span, entity));
            return;
        };
        match (earlier, entity) {
            (Entity::Functions(overloads), Entity::Functions(new)) if function::may_overload(overloads, &new[0]) => {
                overloads.extend(new);
            }
            (earlier @ Entity::Functions(_), Entity::Broken) => *earlier = Entity::Broken,
            (Entity::Broken, _) => {}
            _ => self.reporter.push(declared_twice(name, *first)),
        }
    }

    fn find(&self, path: &Path) -> Option<&(Span, Entity)> {
        let scopes = if path.global { &self.scopes[..1] } else { &self.scopes[..] };
        scopes.iter().rev().find_map(|scope| scope.get(&path.ident.name))
    }

    fn lookup(&self, path: &Path) -> Result<Entity> {
        let Ident { name, span } = &path.ident;
        match self.find(path) {
            Some((_, Entity::Broken)) => Err(None),
            Some((_, Entity::UnfinishedTable)) => fail(*span, format!("`{name}` is the table itself here")),
            Some((_, entity)) => Ok(entity.clone()),
            None if self.unfinished.contains(name) => {
                fail(*span, format!("`{name}` is used in its own declaration, and P4 has no recursion"))
            }
            None => {
                let mut error = Diagnostic::error(*span, format!("`{name}` is not declared"));
                if matches!(&**name, "packet_in" | "packet_out" | "NoAction" | "exact" | "lpm" | "ternary") {
                    error = error.help("it comes with `#include <core.p4>`");
                } else if matches!(&**name, "standard_metadata_t" | "V1Switch") {
                    error = error.help("it comes with `#include <v1model.p4>`");
                }
                Err(Some(error.suggest(name, self.scopes.iter().flat_map(FxHashMap::keys))))
            }
        }
    }

    /// Reports each name that repeats an earlier one.
    fn distinct<'n>(&mut self, names: impl IntoIterator<Item = &'n Ident>) {
        let mut seen = FxHashMap::default();
        for name in names {
            if let Some(first) = seen.insert(&name.name, name.span) {
                self.reporter.push(declared_twice(name, first));
            }
        }
    }
}

fn declared_twice(name: &Ident, first: Span) -> Diagnostic {
    Diagnostic::error(name.span, format!("`{}` is declared twice", name.name)).note(first, "first declared here")
}

/// The first item whose key an earlier one has too.
fn repeated<T, K: std::hash::Hash + Eq>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Option<T> {
    let mut seen = FxHashSet::default();
    items.into_iter().find(|item| !seen.insert(key(item)))
}
