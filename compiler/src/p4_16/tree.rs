//! A program after checking: names are resolved, casts are explicit and constants are folded.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::rc::Rc;

use num_bigint::BigInt;

use super::ast::{Binary, Direction, Ident, Name, ObjectKind, Unary};
use super::types::Type;
use crate::lexer::Token;
use crate::source::Span;

/// A shared declaration, equal only to itself.
pub struct Ref<T>(Rc<T>);

impl<T> Ref<T> {
    pub fn new(value: T) -> Self {
        Self(Rc::new(value))
    }

    /// Tells declarations of any kind apart, for as long as they live.
    pub fn address(&self) -> usize {
        Rc::as_ptr(&self.0).addr()
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Ref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> PartialEq for Ref<T> {
    fn eq(&self, other: &Self) -> bool {
        self.address() == other.address()
    }
}

impl<T> Eq for Ref<T> {}

impl<T> Hash for Ref<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}

pub struct Program {
    /// The top-level instances, in order.
    pub instances: Vec<Instance>,
    /// The members of `error`, whose values are their positions.
    pub errors: Vec<Name>,
    /// The headers with `@controller_header`.
    pub controller_headers: Vec<(Annotations, Type)>,
}

pub struct Annotation {
    pub name: Ident,
    /// What stood between parentheses; `None` for a structured annotation.
    pub tokens: Option<Vec<Token>>,
    /// The arguments of a structured annotation, or of one that we interpret.
    pub values: Vec<(Option<Name>, Expr)>,
}

#[derive(Clone, Default)]
pub struct Annotations(pub Rc<[Annotation]>);

impl Annotations {
    pub fn get(&self, name: &str) -> Option<&Annotation> {
        self.0.iter().find(|annotation| &*annotation.name.name == name)
    }

    /// The arguments of every annotation of this name.
    pub fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Expr> {
        let named = self.0.iter().filter(move |annotation| &*annotation.name.name == name);
        named.flat_map(|annotation| annotation.values.iter().map(|(_, value)| value))
    }

    pub fn string<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.values(name).next()?.as_str()
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.values(name).next()?.as_int()?.try_into().ok()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Writable,
    ReadOnly,
    /// Known at compile time, once its block is instantiated or its function called.
    Known,
}

/// A variable, a parameter or an instance.
pub struct Symbol {
    pub name: Ident,
    pub ty: Type,
    pub access: Access,
    /// How many places that write it have been checked so far.
    pub writes: Cell<u32>,
}

impl Symbol {
    pub fn new(name: &Ident, ty: Type, access: Access) -> Ref<Self> {
        Ref::new(Self { name: name.clone(), ty, access, writes: Cell::new(0) })
    }
}

#[derive(Clone)]
pub struct Expr {
    pub kind: Rc<ExprKind>,
    pub ty: Type,
    pub span: Span,
    /// At compile time, though perhaps only once constructor arguments are.
    pub known: bool,
    /// Evaluating it may write a variable, or leave the parser or control.
    pub has_effects: bool,
}

/// Expressions are equal if they say the same, wherever they stand.
impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.ty == other.ty && (Rc::ptr_eq(&self.kind, &other.kind) || self.kind == other.kind)
    }
}

#[derive(PartialEq)]
pub enum ExprKind {
    /// Any scalar: a truth value is 0 or 1, and a member of a plain enum or of `error` is its position.
    Int(BigInt),
    /// A string or a match kind.
    String(Name),
    Symbol(Ref<Symbol>),
    DontCare,
    /// `...`: zero, or invalid.
    Default,
    /// `{#}`, before it gets a type and becomes `Default`.
    Invalid,
    /// Braces before they get a type, and whether they end in `...`.
    Braces(Vec<(Option<Name>, Expr)>, bool),
    /// Members with their positions, in the order of evaluation. Others have their default, and a header is valid.
    Aggregate(Vec<(usize, Expr)>),
    /// Of a record or a tuple.
    Field(Expr, usize),
    Index(Expr, Expr),
    Next(Expr),
    Last(Expr),
    NextIndex(Expr),
    /// From a low bit, as wide as the type says.
    Slice(Expr, Expr),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
    Choice(Expr, Expr, Expr),
    Cast(Expr),
    /// The least or most bits of a type that depends on a type variable.
    Size(Type, bool),
    IsValid(Expr),
    SetValid(Expr, bool),
    Push(Expr, Expr),
    Pop(Expr, Expr),
    Apply(Ref<Table>),
    Hit(Ref<Table>),
    Call(Call),
}

impl Expr {
    pub fn new(kind: ExprKind, ty: Type, span: Span) -> Self {
        use ExprKind::*;
        let known = match &kind {
            Int(_) | String(_) | Default | Invalid | Size(..) => true,
            Symbol(symbol) => symbol.access == Access::Known,
            Braces(items, _) => items.iter().all(|(_, item)| item.known),
            Aggregate(items) => items.iter().all(|(_, item)| item.known),
            Field(a, _) | Unary(_, a) | Cast(a) | IsValid(a) => a.known,
            Index(a, b) | Slice(a, b) | Binary(_, a, b) => a.known && b.known,
            Choice(a, b, c) => a.known && b.known && c.known,
            Call(call) => matches!(call.target, Target::Constructor) || call.function.is("static_assert"),
            _ => false,
        };
        let has_effects = match &kind {
            Int(_) | String(_) | Default | Invalid | Size(..) | Symbol(_) | DontCare => false,
            Braces(items, _) => items.iter().any(|(_, item)| item.has_effects),
            Aggregate(items) => items.iter().any(|(_, item)| item.has_effects),
            Field(a, _) | Unary(_, a) | Cast(a) | IsValid(a) | NextIndex(a) => a.has_effects,
            Index(a, b) | Slice(a, b) | Binary(_, a, b) => a.has_effects || b.has_effects,
            Choice(a, b, c) => a.has_effects || b.has_effects || c.has_effects,
            _ => !known,
        };
        Self { kind: Rc::new(kind), ty, span, known, has_effects }
    }

    pub fn as_int(&self) -> Option<&BigInt> {
        if let ExprKind::Int(value) = &*self.kind { Some(value) } else { None }
    }

    pub fn as_str(&self) -> Option<&str> {
        if let ExprKind::String(text) = &*self.kind { Some(text) } else { None }
    }

    /// The name in the declaration of the variable or field that this is.
    pub fn declaration(&self) -> Option<&Ident> {
        match &*self.kind {
            ExprKind::Symbol(symbol) => Some(&symbol.name),
            ExprKind::Field(Self { ty: Type::Record(record), .. }, position) => Some(&record.fields[*position].name),
            _ => None,
        }
    }
}

/// Each with the position of its parameter, in the order of evaluation. Defaults are filled in.
pub type Arguments = Vec<(usize, Expr)>;

#[derive(PartialEq)]
pub struct Call {
    pub target: Target,
    pub function: Ref<Function>,
    /// One for each of the function's type parameters.
    pub types: Vec<Type>,
    pub arguments: Arguments,
}

impl Call {
    /// The argument for the parameter at `position`.
    pub fn argument(&self, position: usize) -> Option<&Expr> {
        self.arguments.iter().find(|(parameter, _)| *parameter == position).map(|(_, value)| value)
    }
}

#[derive(PartialEq)]
pub enum Target {
    Function,
    /// A method of an extern, or the `apply` of a parser or control.
    Method(Expr),
    /// Of the call's type.
    Constructor,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FunctionKind {
    Function,
    Action { in_control: bool },
    Extern,
    Abstract,
    Constructor,
    Apply,
}

/// Anything that can be called.
pub struct Function {
    pub name: Ident,
    pub annotations: Annotations,
    pub kind: FunctionKind,
    pub generics: Vec<Ref<Ident>>,
    pub parameters: Vec<Parameter>,
    pub result: Type,
    pub body: Vec<Statement>,
}

impl Function {
    /// Whether this is the extern function or method of that name.
    pub fn is(&self, name: &str) -> bool {
        self.kind == FunctionKind::Extern && &*self.name.name == name
    }
}

pub struct Parameter {
    pub symbol: Ref<Symbol>,
    pub annotations: Annotations,
    pub direction: Direction,
    pub default: Option<Expr>,
}

/// An extern, parser, control or package, or the type of one.
pub struct Object {
    pub name: Ident,
    pub kind: ObjectKind,
    pub annotations: Annotations,
    pub generics: Vec<Ref<Ident>>,
    pub constructors: Vec<Ref<Function>>,
    /// For a parser or control, only `apply`.
    pub methods: Vec<Ref<Function>>,
    pub body: Option<Body>,
}

#[derive(Default)]
pub struct Body {
    pub instances: Vec<Instance>,
    /// The declarations of variables, which run at the start of each `apply`.
    pub variables: Vec<Statement>,
    /// `start` comes first.
    pub states: Vec<State>,
}

pub struct Instance {
    pub symbol: Ref<Symbol>,
    pub annotations: Annotations,
    pub value: Expr,
}

pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
    /// It applies a table or a control, or calls an action, which the control plane then knows of.
    pub applies: bool,
}

pub enum StatementKind {
    Variable(Ref<Symbol>, Option<Expr>),
    Assign(Expr, Expr),
    /// `a += b`.
    Update(Expr, Binary, Expr),
    Evaluate(Expr),
    Block(Vec<Statement>),
    Atomic(Vec<Statement>),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    Switch(Expr, Vec<Case>),
    Loop(Box<Loop>),
    Return(Option<Expr>),
    Exit,
    Break,
    Continue,
}

pub struct Loop {
    pub header: LoopHeader,
    pub body: Statement,
    /// The body has a `break`, `return` or `exit`.
    pub may_leave: bool,
    /// The body writes the variable that the header declares.
    pub writes_variable: bool,
}

pub enum LoopHeader {
    Clauses {
        start: Vec<Statement>,
        condition: Option<Expr>,
        step: Vec<Statement>,
    },
    /// Both ends included.
    Range(Ref<Symbol>, Expr, Expr),
    Each(Ref<Symbol>, Expr),
}

impl LoopHeader {
    /// The variable that the header declares, if it declares just one.
    pub fn variable(&self) -> Option<&Ref<Symbol>> {
        match self {
            Self::Range(symbol, ..) | Self::Each(symbol, _) => Some(symbol),
            Self::Clauses { start, .. } => match &start[..] {
                [Statement { kind: StatementKind::Variable(symbol, _), .. }] => Some(symbol),
                _ => None,
            },
        }
    }
}

pub struct Case {
    /// `None` is `default`. An action's label is its position in the table's list.
    pub labels: Vec<Option<Expr>>,
    pub body: Option<Statement>,
}

pub struct State {
    pub name: Ident,
    pub statements: Vec<Statement>,
    /// The `select`, or the plain transition.
    pub span: Span,
    pub keys: Vec<Expr>,
    /// One keyset for each key, or one that stands for them all.
    pub cases: Vec<(Vec<Keyset>, Next)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Accept,
    Reject,
    State(usize),
}

pub enum Keyset {
    Any,
    Value(Expr),
    Mask(Expr, Expr),
    Range(Expr, Expr),
    Set(Ref<ValueSet>),
}

pub struct ValueSet {
    pub name: Ident,
    pub annotations: Annotations,
    pub element: Type,
    pub size: Expr,
}

pub struct Table {
    pub name: Ident,
    pub annotations: Annotations,
    pub keys: Vec<Key>,
    /// Of the `key` property.
    pub key_span: Span,
    pub actions: Vec<(Annotations, ActionCall)>,
    pub default_action: Option<Property<ActionCall>>,
    /// What an entry runs if its group has no member.
    pub empty_group_action: Option<ActionCall>,
    pub entries: Option<Property<Vec<Entry>>>,
    pub properties: Vec<Property<Expr>>,
}

impl Table {
    /// The value of a property other than the key, the actions and the entries.
    pub fn property(&self, name: &str) -> Option<&Expr> {
        self.properties.iter().find(|property| &*property.name.name == name).map(|property| &property.value)
    }
}

pub struct Property<T> {
    pub name: Ident,
    pub annotations: Annotations,
    pub is_const: bool,
    pub value: T,
}

pub struct Key {
    pub value: Expr,
    pub kind: Ident,
    pub annotations: Annotations,
}

pub struct ActionCall {
    pub action: Ref<Function>,
    pub arguments: Arguments,
    pub span: Span,
}

pub struct Entry {
    pub is_const: bool,
    pub priority: Option<Expr>,
    /// One for each key.
    pub keys: Vec<Keyset>,
    pub call: ActionCall,
    pub annotations: Annotations,
    pub span: Span,
}
