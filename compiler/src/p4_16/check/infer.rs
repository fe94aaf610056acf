//! Infers type arguments from the types of arguments.

use crate::p4_16::ast::{Ident, ObjectKind};
use crate::p4_16::tree::{Expr, ExprKind, Object, Ref};
use crate::p4_16::types::{Type, bind};

/// Type variables, and what has been found for them.
pub(super) struct Inference {
    variables: Vec<(Ref<Ident>, Option<Type>)>,
}

impl Inference {
    /// `given` is empty, or has a type or `_` for each variable.
    pub(super) fn new(variables: &[Ref<Ident>], given: &[Type]) -> Self {
        let given = |position: usize| given.get(position).filter(|ty| **ty != Type::DontCare).cloned();
        Self { variables: variables.iter().cloned().enumerate().map(|(at, variable)| (variable, given(at))).collect() }
    }

    pub(super) fn found(&self) -> impl Iterator<Item = Option<&Type>> {
        self.variables.iter().map(|(_, ty)| ty.as_ref())
    }

    /// Whether `ty` is a variable for which nothing has been found.
    pub(super) fn is_open(&self, ty: &Type) -> bool {
        matches!(ty, Type::Var(variable) if self.variables.iter().any(|(name, found)| name == variable && found.is_none()))
    }

    /// Learns what it can from passing `value` as a `wanted`. Whether that is allowed is checked afterwards.
    pub(super) fn learn(&mut self, wanted: &Type, value: &Expr) {
        match (&*value.kind, wanted) {
            (ExprKind::Braces(items, _), Type::List(element)) => {
                items.iter().for_each(|item| self.learn(element, &item.1))
            }
            (ExprKind::Braces(items, _), Type::Record(_) | Type::Tuple(_) | Type::Array(..)) => {
                let members = wanted.members();
                for (position, (name, item)) in items.iter().enumerate() {
                    let position = match (name, wanted) {
                        (Some(name), Type::Record(record)) => record.fields.iter().position(|f| f.name.name == *name),
                        _ => Some(position),
                    };
                    if let Some(ty) = position.and_then(|position| members.get(position)) {
                        self.learn(ty, item);
                    }
                }
            }
            _ if value.ty == Type::Int || value.ty.contains(&|part| *part == Type::Untyped) => {}
            _ => drop(self.unify(wanted, &value.ty)),
        }
    }

    /// Whether `actual` is a `wanted`, given suitable types for the variables. `_` stands for anything.
    pub(super) fn unify(&mut self, wanted: &Type, actual: &Type) -> bool {
        match (wanted, actual) {
            (Type::DontCare, _) | (_, Type::DontCare) => true,
            (Type::Var(variable), _) => match self.variables.iter_mut().find(|(name, _)| name == variable) {
                Some((_, found)) => found.get_or_insert_with(|| actual.clone()) == actual,
                None => wanted == actual,
            },
            (Type::Record(a), Type::Record(b)) => a.name == b.name && self.unify_all(&a.arguments, &b.arguments),
            (Type::Tuple(a), Type::Tuple(b)) => self.unify_all(a, b),
            (Type::Array(a, m), Type::Array(b, n)) => m == n && self.unify(a, b),
            (Type::List(a), Type::List(b)) => self.unify(a, b),
            (Type::Object(a, s), Type::Object(b, t)) if a == b => self.unify_all(s, t),
            (Type::Object(a, s), Type::Object(b, t)) => self.unify_blocks((a, s), (b, t)),
            _ => wanted == actual,
        }
    }

    fn unify_all(&mut self, wanted: &[Type], actual: &[Type]) -> bool {
        wanted.len() == actual.len() && wanted.iter().zip(actual).all(|(wanted, actual)| self.unify(wanted, actual))
    }

    /// A parser or control has every type whose `apply` takes the same parameters.
    fn unify_blocks(&mut self, (a, s): (&Object, &[Type]), (b, t): (&Object, &[Type])) -> bool {
        if a.kind != b.kind || !matches!(a.kind, ObjectKind::Parser | ObjectKind::Control) {
            return false;
        }
        let wanted = &a.methods[0].parameters;
        let actual = &b.methods[0].parameters;
        let (s, t) = (bind(&a.generics, s), bind(&b.generics, t));
        actual.len() <= wanted.len()
            && wanted[actual.len()..].iter().all(|extra| extra.annotations.get("optional").is_some())
            && wanted.iter().zip(actual).all(|(p, q)| {
                p.direction == q.direction && self.unify(&p.symbol.ty.substitute(&s), &q.symbol.ty.substitute(&t))
            })
    }
}
