//! The parameters of an action have no declared types. Each gets the widest type that it is used as, as in p4c.

use rustc_hash::FxHashMap;

use super::Compiler;
use super::ast::{Action, Call, Expr, ExprKind};
use super::signatures::{Primitive, Role, primitive};
use super::values::Type;
use crate::lower::Comparison;

/// What is learnt of one action passes to its callers and callees once in each round.
const MAX_ROUNDS: usize = 100;
/// Statements and parameters that are searched to find an assignment without effect.
const LOOKAHEAD: usize = 16;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signature {
    pub params: Vec<Param>,
    pub reads_registers: bool,
    pub writes_registers: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Param {
    pub ty: Option<Type>,
    pub used: bool,
    /// It is the result of a primitive, so the caller passes a field.
    pub written: bool,
    /// It stands for a header or another object.
    pub names_object: bool,
}

impl Param {
    /// Where nothing says otherwise, p4c takes a byte.
    pub fn ty(&self) -> Type {
        self.ty.unwrap_or(Type::unsigned(8))
    }

    fn merge(&mut self, other: Self) {
        self.ty = Type::wider(self.ty, other.ty);
        self.used |= other.used;
        self.written |= other.written;
        self.names_object |= other.names_object;
    }
}

/// One action, while its signature is worked out.
struct Inference<'a> {
    positions: FxHashMap<&'a str, usize>,
    signature: Signature,
}

impl<'a> Inference<'a> {
    fn param(&mut self, expr: &Expr<'_>) -> Option<&mut Param> {
        Some(&mut self.signature.params[*self.positions.get(expr.as_name()?.text)?])
    }
}

impl<'a> Compiler<'a> {
    pub(super) fn infer_signatures(&mut self) {
        let blank = |action: &Action<'_>| Signature {
            params: vec![Param::default(); action.params.len()],
            ..Signature::default()
        };
        self.signatures = self.declared.actions.iter().map(|(name, action)| (name.text, blank(action))).collect();
        for _ in 0..MAX_ROUNDS {
            let before = self.signatures.clone();
            for (name, action) in self.declared.actions.iter() {
                let positions =
                    (action.params.iter().zip(0..)).map(|(param, position)| (param.text, position)).collect();
                let mut inference = Inference { positions, signature: self.signatures[name.text].clone() };
                for (position, call) in action.body.iter().enumerate() {
                    self.infer_call(call, !self.is_overwritten(action, position), &mut inference);
                }
                self.signatures.insert(name.text, inference.signature);
            }
            if self.signatures == before {
                break;
            }
        }
    }

    /// Whether a statement puts a parameter in a field that the next few assign again before anything reads it. p4c
    /// does not count that as a use, so its controllers give no value for the parameter.
    pub(super) fn is_overwritten(&self, action: &Action<'a>, position: usize) -> bool {
        let assignment = |call: &'_ Call<'a>| match &call.args[..] {
            [Expr { kind: ExprKind::Member(header, field), .. }, value] if call.name.text == "modify_field" => {
                let header = header.as_name().filter(|header| self.instances.find(header.text).is_some())?;
                let is_param = value
                    .as_name()
                    .is_some_and(|name| action.params.iter().take(LOOKAHEAD).any(|p| p.text == name.text));
                (is_param || matches!(value.kind, ExprKind::Number(_))).then_some((header.text, field.text))
            }
            _ => None,
        };
        let mut fields = action.body[position..].iter().take(LOOKAHEAD).map_while(assignment);
        fields.next().is_some_and(|first| fields.any(|later| later == first))
    }

    fn infer_call(&mut self, call: &Call<'a>, used: bool, this: &mut Inference<'a>) {
        let Some(Primitive { roles, .. }) = primitive(call.name.text) else {
            return self.infer_action_call(call, this);
        };
        this.signature.reads_registers |= call.name.text == "register_read";
        this.signature.writes_registers |= call.name.text == "register_write";
        let operands = || roles.iter().copied().zip(&call.args);
        let typed = operands().filter(|(role, _)| matches!(role, Role::Result | Role::Operand));
        let shared = typed.filter_map(|(_, arg)| self.type_of(arg, this)).next();
        let array = operands().find_map(|(role, arg)| self.arrays.shape(role, arg));
        for (role, arg) in operands() {
            let ty = match role {
                Role::Result | Role::Operand => shared,
                Role::Bits(width) => Some(Type::unsigned(width)),
                Role::Index => array.map(|array| Type::unsigned(array.index_bits.max(1))),
                Role::Cell => array.map(|array| array.cell),
                _ => None,
            };
            let names_object = matches!(role, Role::Reference | Role::Counter | Role::Meter | Role::Register);
            self.pass_down(arg, Param { ty, used, written: role == Role::Result, names_object }, this);
        }
    }

    fn infer_action_call(&mut self, call: &Call<'a>, this: &mut Inference<'a>) {
        let types: Vec<_> = call.args.iter().map(|arg| self.type_of(arg, this)).collect();
        let Some(callee) = self.signatures.get_mut(call.name.text) else { return };
        this.signature.reads_registers |= callee.reads_registers;
        this.signature.writes_registers |= callee.writes_registers;
        let merged = callee.params.iter_mut().zip(types).map(|(param, ty)| {
            param.ty = Type::wider(param.ty, ty);
            *param
        });
        for (param, arg) in merged.collect::<Vec<_>>().into_iter().zip(&call.args) {
            self.pass_down(arg, param, this);
        }
    }

    /// Tells the parameters in `expr` how it is used.
    fn pass_down(&self, expr: &Expr<'a>, usage: Param, this: &mut Inference<'a>) {
        let value = |ty| Param { ty, used: usage.used, ..Param::default() };
        let object = Param { names_object: true, ..value(None) };
        match &expr.kind {
            ExprKind::Number(_) => {}
            ExprKind::Name(_) => {
                if let Some(param) = this.param(expr) {
                    param.merge(usage);
                }
            }
            ExprKind::Member(header, _) => self.pass_down(header, object, this),
            ExprKind::Index(stack, index) => {
                self.pass_down(stack, object, this);
                self.pass_down(index, value(None), this);
            }
            ExprKind::Call(call) => call.args.iter().for_each(|arg| self.pass_down(arg, object, this)),
            ExprKind::Unary(_, operand) => self.pass_down(operand, value(usage.ty), this),
            ExprKind::Binary(op, a, b) => {
                let outer = usage.ty.filter(|_| !is_logical(op));
                let ty = Type::wider(self.type_of(a, this), self.type_of(b, this)).or(outer);
                self.pass_down(a, value(ty), this);
                self.pass_down(b, value(ty.filter(|_| !matches!(*op, "<<" | ">>"))), this);
            }
        }
    }

    fn type_of(&self, expr: &Expr<'a>, this: &mut Inference<'a>) -> Option<Type> {
        match &expr.kind {
            ExprKind::Number(number) => number.width.filter(|&width| width > 0).map(Type::unsigned),
            ExprKind::Name(_) => this.param(expr)?.ty,
            ExprKind::Member(header, field) => {
                let name =
                    if let ExprKind::Index(stack, _) = &header.kind { stack.as_name() } else { header.as_name() };
                self.instances.find(name?.text)?.header_type.fields.find(field.text).copied()
            }
            ExprKind::Index(..) => None,
            ExprKind::Unary(op, _) | ExprKind::Binary(op, ..) if is_logical(op) => Some(Type::unsigned(1)),
            ExprKind::Call(_) => Some(Type::unsigned(1)),
            ExprKind::Unary(_, operand) => self.type_of(operand, this),
            ExprKind::Binary(_, a, b) => Type::wider(self.type_of(a, this), self.type_of(b, this)),
        }
    }
}

fn is_logical(op: &str) -> bool {
    matches!(op, "not" | "!" | "and" | "&&" | "or" | "||") || Comparison::from_symbol(op).is_some()
}
