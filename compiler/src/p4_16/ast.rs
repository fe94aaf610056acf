//! A P4_16 program as it was written.

use std::rc::Rc;

use crate::lexer::{Number, Token};
use crate::source::Span;

pub type Name = Rc<str>;

#[derive(Clone, Debug)]
pub struct Ident {
    pub name: Name,
    pub span: Span,
}

/// A name, looked up at the top level if it was written with a leading dot.
#[derive(Clone, Debug)]
pub struct Path {
    pub ident: Ident,
    pub global: bool,
}

#[derive(Debug)]
pub struct Annotation {
    pub name: Ident,
    pub body: AnnotationBody,
}

#[derive(Debug)]
pub enum AnnotationBody {
    /// `@name` or `@name(...)`. The arguments are parsed only for annotations that mean something to us.
    Free { tokens: Option<Vec<Token>>, arguments: Vec<Argument> },
    /// `@name[...]`.
    Structured(Vec<Argument>),
}

#[derive(Debug)]
pub struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum TypeKind {
    Void,
    Bool,
    Error,
    MatchKind,
    String,
    Int,
    DontCare,
    Bits { width: Option<Box<Expr>>, signed: bool },
    Varbit(Box<Expr>),
    Named(Path, Option<Vec<Type>>),
    Array(Box<Type>, Box<Expr>),
    Tuple(Vec<Type>),
    List(Box<Type>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Not,
    Complement,
    Negate,
    Plus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Mul,
    Div,
    Rem,
    Add,
    Sub,
    SatAdd,
    SatSub,
    Concat,
    Shl,
    Shr,
    BitAnd,
    BitXor,
    BitOr,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
    And,
    Or,
}

/// Each operator with its spelling and precedence; a higher number binds tighter.
pub const BINARY: [(Binary, &str, u8); 21] = [
    (Binary::Mul, "*", 10),
    (Binary::Div, "/", 10),
    (Binary::Rem, "%", 10),
    (Binary::Add, "+", 9),
    (Binary::Sub, "-", 9),
    (Binary::SatAdd, "|+|", 9),
    (Binary::SatSub, "|-|", 9),
    (Binary::Concat, "++", 9),
    (Binary::Shl, "<<", 8),
    (Binary::Shr, ">>", 8),
    (Binary::BitAnd, "&", 7),
    (Binary::BitXor, "^", 6),
    (Binary::BitOr, "|", 5),
    (Binary::Less, "<", 4),
    (Binary::LessEqual, "<=", 4),
    (Binary::Greater, ">", 4),
    (Binary::GreaterEqual, ">=", 4),
    (Binary::Equal, "==", 3),
    (Binary::NotEqual, "!=", 3),
    (Binary::And, "&&", 2),
    (Binary::Or, "||", 1),
];

impl Binary {
    pub fn spelling(self) -> &'static str {
        BINARY[self as usize].1
    }

    pub fn compares(self) -> bool {
        matches!(BINARY[self as usize].2, 3 | 4)
    }
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Number(Number),
    Bool(bool),
    String(Name),
    Path(Path),
    /// A type before a dot or before a constructor's arguments.
    Type(Type),
    DontCare,
    /// `...`
    Default,
    /// `{#}`
    Invalid,
    /// `{a, b}` or `{x = a, y = b}`, and whether it ends in `...`.
    Braces(Vec<Argument>, bool),
    Member(Box<Expr>, Ident),
    Index(Box<Expr>, Box<Expr>),
    /// `value[high:low]`
    Slice(Box<[Expr; 3]>),
    /// `value[low +: width]`
    SliceFrom(Box<[Expr; 3]>),
    Unary(Unary, Box<Expr>),
    Binary(Binary, Box<[Expr; 2]>),
    Choice(Box<[Expr; 3]>),
    Cast(Type, Box<Expr>),
    Call(Box<Expr>, Option<Vec<Type>>, Vec<Argument>),
}

#[derive(Debug)]
pub struct Argument {
    pub name: Option<Ident>,
    pub value: Expr,
}

/// The values that one position of a select case or table entry matches.
#[derive(Debug)]
pub enum Keyset {
    Any,
    Value(Expr),
    Mask(Expr, Expr),
    Range(Expr, Expr),
}

#[derive(Debug)]
pub struct Keysets {
    pub sets: Vec<Keyset>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Declaration(Box<Declaration>),
    Assign(Expr, Option<Binary>, Expr),
    Call(Expr),
    Block(Vec<Annotation>, Vec<Statement>),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    Switch(Expr, Vec<Case>),
    For { start: Vec<Statement>, condition: Option<Expr>, step: Vec<Statement>, body: Box<Statement> },
    ForIn { ty: Type, name: Ident, first: Expr, last: Option<Expr>, body: Box<Statement> },
    Return(Option<Expr>),
    Exit,
    Break,
    Continue,
}

#[derive(Debug)]
pub struct Case {
    /// `None` is `default`.
    pub label: Option<Expr>,
    pub span: Span,
    /// `None` falls through.
    pub body: Option<Statement>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    None,
    In,
    Out,
    InOut,
}

impl Direction {
    pub fn writes(self) -> bool {
        matches!(self, Self::Out | Self::InOut)
    }
}

#[derive(Debug)]
pub struct Parameter {
    pub annotations: Vec<Annotation>,
    pub direction: Direction,
    pub ty: Type,
    pub name: Ident,
    pub default: Option<Expr>,
}

#[derive(Debug)]
pub struct Field {
    pub annotations: Vec<Annotation>,
    pub ty: Type,
    pub name: Ident,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Struct,
    Header,
    Union,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Extern,
    Parser,
    Control,
    Package,
}

#[derive(Debug)]
pub struct Declaration {
    pub annotations: Vec<Annotation>,
    pub name: Ident,
    pub generics: Vec<Ident>,
    pub kind: DeclarationKind,
}

#[derive(Debug)]
pub enum DeclarationKind {
    Constant(Type, Expr),
    Variable(Type, Option<Expr>),
    /// The constructor call, and the abstract methods that it implements.
    Instance(Expr, Option<Vec<Declaration>>),
    /// With `is_new` for `type`. The declaration is that of `typedef struct S { ... } T`.
    Alias {
        ty: Type,
        is_new: bool,
        inner: Option<Box<Declaration>>,
    },
    Record(RecordKind, Vec<Field>),
    Enum(Option<Type>, Vec<(Ident, Option<Expr>)>),
    Errors(Vec<Ident>),
    MatchKinds(Vec<Ident>),
    /// A function, extern function or method; a constructor has no result.
    Function {
        result: Option<Type>,
        parameters: Vec<Parameter>,
        body: Option<Vec<Statement>>,
        is_abstract: bool,
    },
    Action(Vec<Parameter>, Vec<Statement>),
    Extern(Vec<Declaration>),
    /// A parser, control or package; without a body it declares a type.
    Block(ObjectKind, Vec<Parameter>, Option<Body>),
    Table(Vec<Property>),
    ValueSet(Type, Expr),
}

#[derive(Debug)]
pub struct Body {
    pub constructor: Vec<Parameter>,
    pub locals: Vec<Declaration>,
    pub apply: Vec<Statement>,
    pub states: Vec<State>,
}

#[derive(Debug)]
pub struct State {
    pub annotations: Vec<Annotation>,
    pub name: Ident,
    pub statements: Vec<Statement>,
    pub transition: Option<Transition>,
}

#[derive(Debug)]
pub enum Transition {
    To(Ident),
    Select(Span, Vec<Expr>, Vec<(Keysets, Ident)>),
}

#[derive(Debug)]
pub struct Property {
    pub annotations: Vec<Annotation>,
    pub is_const: bool,
    pub name: Ident,
    pub value: PropertyValue,
}

#[derive(Debug)]
pub enum PropertyValue {
    Key(Vec<(Expr, Ident, Vec<Annotation>)>),
    Actions(Vec<(Vec<Annotation>, Expr)>),
    Entries(Vec<Entry>),
    Other(Expr),
}

#[derive(Debug)]
pub struct Entry {
    pub is_const: bool,
    pub priority: Option<Expr>,
    pub keys: Keysets,
    pub action: Expr,
    pub annotations: Vec<Annotation>,
}
