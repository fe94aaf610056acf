//! Instances, and the constructor calls that make them.

use std::cell::OnceCell;
use std::rc::Rc;

use millrace_ir::schema::{Info, Unit};
use millrace_ir::{Algorithm, CounterId, DigestId, Expr as Ir, MeterId, ProfileId, RegisterId, TableId, VarId};

use super::value::Value;
use super::{Elaborator, Result};
use crate::diagnostics::Diagnostic;
use crate::p4_16::ast::{Ident, ObjectKind};
use crate::p4_16::tree::{self, Annotations, Call, Expr, ExprKind, Object, Ref, Symbol, Target};
use crate::p4_16::types::{Type, bind};

pub(super) enum Instance {
    /// A parser, control or package.
    Block(Block),
    PacketIn,
    PacketOut,
    Counter(CounterId),
    Meter(MeterId),
    DirectCounter(Direct<CounterId>),
    DirectMeter(Direct<MeterId>),
    Register(RegisterId, Type),
    /// With the hash of a selector.
    Profile(ProfileId, Option<Algorithm>),
    Hash(Algorithm),
    /// With the checksum so far.
    Checksum(Algorithm, VarId),
    Random(Ir, Ir),
    Digest(DigestId),
    /// An extern that the switch knows nothing of, or one that has no methods.
    Inert,
}

pub(super) struct Block {
    pub object: Ref<Object>,
    pub types: Vec<(Ref<Ident>, Type)>,
    /// Of the constructor, in the order of its parameters.
    pub arguments: Vec<(Ref<Symbol>, Value)>,
    pub path: String,
}

/// A counter or meter that enters the schema when a table claims it.
pub(super) struct Direct<Id> {
    pub info: Info,
    pub unit: Unit,
    pub claimed: OnceCell<(TableId, Id)>,
}

impl Elaborator<'_> {
    /// The control-plane name of something declared in the current instance.
    pub(super) fn qualified(&self, name: &str, annotations: &Annotations) -> String {
        let name = annotations.string("name").unwrap_or(name);
        match name.strip_prefix('.') {
            Some(absolute) => absolute.into(),
            None if self.frame.path.is_empty() => name.into(),
            None => format!("{}.{name}", self.frame.path),
        }
    }

    pub(super) fn declare_instance(&mut self, declared: &tree::Instance) -> Result<Rc<Instance>> {
        let name = &declared.symbol.name;
        let annotations = &declared.annotations;
        let info = self.info(self.qualified(&name.name, annotations), annotations, name.span);
        self.instance_as(&declared.value, info)
    }

    /// The instance that `expr` refers to or, under this name, constructs.
    pub(super) fn instance_as(&mut self, expr: &Expr, info: Info) -> Result<Rc<Instance>> {
        match &*expr.kind {
            ExprKind::Call(call) if matches!(call.target, Target::Constructor) => {
                self.nested(expr.span, |this| this.construct(call, &expr.ty, Some(info)))
            }
            _ => self.instance(expr),
        }
    }

    pub(super) fn instance(&mut self, expr: &Expr) -> Result<Rc<Instance>> {
        match self.value(expr)? {
            Value::Instance(instance) => Ok(instance),
            _ => Err(Diagnostic::error(expr.span, format!("expected an instance, found `{}`", expr.ty))),
        }
    }

    /// Without `info`, the instance is named after its type.
    pub(super) fn construct(&mut self, call: &Call, ty: &Type, info: Option<Info>) -> Result<Rc<Instance>> {
        let Type::Object(object, types) = self.concrete(ty)? else { return self.fail("this has no constructor") };
        let info = info.unwrap_or_else(|| Info::named(self.qualified(&object.name.name, &object.annotations)));
        self.spend(1 + info.name.len() / 16)?;
        let parameters = &call.function.parameters;
        let mut arguments = vec![(Value::Nothing, Type::Void); parameters.len()];
        for (position, expr) in &call.arguments {
            let value = match &expr.ty {
                Type::Object(..) if object.kind != ObjectKind::Package => {
                    let name = format!("{}.{}", info.name, parameters[*position].symbol.name.name);
                    Value::Instance(self.instance_as(expr, Info::named(name))?)
                }
                _ => self.value(expr)?,
            };
            arguments[*position] = (value, expr.ty.clone());
        }
        if object.kind == ObjectKind::Extern {
            return self.shared_extern(&object.name.name, &types, &arguments, info);
        }
        let symbols = parameters.iter().map(|parameter| parameter.symbol.clone());
        let arguments = symbols.zip(arguments.into_iter().map(|(value, _)| value)).collect();
        let types = bind(&object.generics, &types);
        Ok(Rc::new(Instance::Block(Block { object, types, arguments, path: info.name })))
    }
}
