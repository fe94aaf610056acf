//! The syntax tree of a P4_14 program.

use crate::lexer::Number;
use crate::source::Span;

#[derive(Clone, Copy, Debug)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr<'a> {
    pub kind: ExprKind<'a>,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind<'a> {
    Number(Number),
    Name(&'a str),
    Index(Box<Expr<'a>>, Box<Expr<'a>>),
    Member(Box<Expr<'a>>, Name<'a>),
    Call(Call<'a>),
    Unary(&'a str, Box<Expr<'a>>),
    Binary(&'a str, Box<Expr<'a>>, Box<Expr<'a>>),
}

impl<'a> Expr<'a> {
    pub fn as_name(&self) -> Option<Name<'a>> {
        match self.kind {
            ExprKind::Name(text) => Some(Name { text, span: self.span }),
            _ => None,
        }
    }

    pub fn is(&self, word: &str) -> bool {
        self.as_name().is_some_and(|name| name.text == word)
    }
}

/// A statement of an action or parser function. An assignment is a call of `modify_field` or `set_metadata`.
#[derive(Debug)]
pub struct Call<'a> {
    pub name: Name<'a>,
    pub args: Vec<Expr<'a>>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Declaration<'a> {
    pub name: Name<'a>,
    /// The words of each `@pragma` before it.
    pub pragmas: Vec<Vec<Name<'a>>>,
    pub kind: DeclarationKind<'a>,
}

#[derive(Debug)]
pub enum DeclarationKind<'a> {
    HeaderType(HeaderType<'a>),
    Instance(Instance<'a>),
    FieldList(Vec<Expr<'a>>),
    CalculatedField(CalculatedField<'a>),
    ValueSet,
    State(State<'a>),
    Handler(State<'a>),
    Action(Action<'a>),
    Control(Vec<Statement<'a>>),
    /// A declaration that is a list of properties, such as a table or a counter, with its keyword.
    Object(&'a str, Vec<Property<'a>>),
}

#[derive(Debug)]
pub struct HeaderType<'a> {
    pub fields: Vec<Field<'a>>,
    pub properties: Vec<Property<'a>>,
}

#[derive(Debug)]
pub struct Field<'a> {
    pub name: Name<'a>,
    /// `None` for `*`.
    pub width: Option<Expr<'a>>,
    pub modifiers: Vec<Name<'a>>,
}

#[derive(Debug)]
pub struct Instance<'a> {
    pub is_metadata: bool,
    pub header_type: Name<'a>,
    pub stack_size: Option<Expr<'a>>,
    pub initialisers: Vec<Property<'a>>,
}

/// `name;`, `name : a, b;` or `name { a; b; }`.
#[derive(Debug)]
pub struct Property<'a> {
    pub name: Name<'a>,
    pub is_const: bool,
    pub items: Vec<Item<'a>>,
}

/// `value mask m : label`, of which only the value is required.
#[derive(Debug)]
pub struct Item<'a> {
    pub value: Expr<'a>,
    pub mask: Option<Expr<'a>>,
    pub label: Option<Name<'a>>,
}

#[derive(Debug)]
pub struct CalculatedField<'a> {
    pub field: Expr<'a>,
    pub rules: Vec<Rule<'a>>,
}

#[derive(Debug)]
pub struct Rule<'a> {
    pub is_update: bool,
    pub calculation: Name<'a>,
    pub condition: Option<Expr<'a>>,
}

/// A parser function or an exception handler.
#[derive(Debug)]
pub struct State<'a> {
    pub statements: Vec<Call<'a>>,
    /// Empty unless it selects.
    pub key: Vec<Expr<'a>>,
    pub cases: Vec<Case<'a>>,
    pub end: Span,
}

#[derive(Debug)]
pub struct Case<'a> {
    /// Empty for `default`, and for a plain `return`.
    pub values: Vec<Item<'a>>,
    pub target: Target<'a>,
}

#[derive(Clone, Copy, Debug)]
pub enum Target<'a> {
    /// A parser function or a control.
    Function(Name<'a>),
    Error(Name<'a>),
    Drop(Span),
}

#[derive(Debug)]
pub struct Action<'a> {
    pub params: Vec<Name<'a>>,
    pub body: Vec<Call<'a>>,
}

#[derive(Debug)]
pub enum Statement<'a> {
    Apply(Name<'a>, Vec<(Vec<Name<'a>>, Vec<Statement<'a>>)>),
    /// Each condition with its block, and the block of the last `else`.
    If(Vec<(Expr<'a>, Vec<Statement<'a>>)>, Vec<Statement<'a>>),
    Call(Name<'a>),
}
