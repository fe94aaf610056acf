//! Makes instances of parsers, controls, packages and externs.

use std::cell::OnceCell;
use std::rc::Rc;

use millrace_ir::schema::{Cells, Info, Profile, Unit};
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

/// The arguments of an extern's constructor, with their types.
type Arguments = [(Value, Type)];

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
        let (name, annotations) = (&declared.symbol.name, &declared.annotations);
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

    /// A block that is applied twice makes its instances twice, and must get the same ones.
    fn shared_extern(&mut self, kind: &str, types: &[Type], arguments: &Arguments, info: Info) -> Result<Rc<Instance>> {
        let key = (kind.to_owned(), info.name.clone());
        match self.externs.get(&key) {
            Some((span, instance)) if *span == self.span => return Ok(instance.clone()),
            Some((first, earlier)) if !matches!(**earlier, Instance::Inert) => {
                return Err(super::schema::name_clash(&info.name, self.span, *first));
            }
            _ => {}
        }
        let instance = Rc::new(self.new_extern(kind, types, arguments, info)?);
        self.externs.insert(key, (self.span, instance.clone()));
        Ok(instance)
    }

    /// To add an extern, declare it in the architecture's include file, make it here and call it in `methods`.
    fn new_extern(&mut self, kind: &str, types: &[Type], arguments: &Arguments, info: Info) -> Result<Instance> {
        Ok(match (kind, arguments) {
            ("counter" | "Counter", [size, unit]) => {
                let index = if kind == "counter" { types.first() } else { types.get(1) };
                let (cells, unit) = (self.cells(size, index)?, self.unit(unit)?);
                Instance::Counter(self.code.declare_counter(info, cells, unit))
            }
            ("meter" | "Meter", [size, unit]) => {
                let (cells, unit) = (self.cells(size, types.first())?, self.unit(unit)?);
                Instance::Meter(self.code.declare_meter(info, cells, unit))
            }
            ("direct_counter" | "DirectCounter", [unit]) => {
                Instance::DirectCounter(Direct { info, unit: self.unit(unit)?, claimed: OnceCell::new() })
            }
            ("direct_meter" | "DirectMeter", [unit]) => {
                Instance::DirectMeter(Direct { info, unit: self.unit(unit)?, claimed: OnceCell::new() })
            }
            ("register" | "Register", [size, initial @ ..]) if let [ty, index @ ..] = types => {
                let (cells, data_type) = (self.cells(size, index.first())?, self.data_type(ty)?);
                let initial = initial.first().map_or_else(|| self.default(ty), |(value, _)| Ok(value.clone()))?;
                let initial = self.known_bits(&initial)?;
                Instance::Register(self.code.declare_register(info, cells, initial, data_type), ty.clone())
            }
            ("action_profile" | "ActionProfile", [size]) => self.profile(info, size, None)?,
            ("action_selector" | "ActionSelector", [algorithm, size, _]) => {
                let algorithm = self.algorithm(algorithm, &info.name)?;
                self.profile(info, size, Some(algorithm))?
            }
            ("Hash", [algorithm]) => Instance::Hash(self.algorithm(algorithm, &info.name)?),
            ("Checksum16", []) => Instance::Hash(Algorithm::Csum16),
            ("Checksum", [algorithm]) => {
                self.algorithm(algorithm, &info.name).and_then(|a| self.new_checksum(a, &info.name))?
            }
            ("InternetChecksum", []) => self.new_checksum(Algorithm::Csum16, &info.name)?,
            ("Random", [(low, _), (high, _)]) => Instance::Random(self.bits(low)?, self.bits(high)?),
            ("Digest", []) if let [ty] = types => Instance::Digest(self.declare_digest(info, ty)?),
            _ => Instance::Inert,
        })
    }

    fn size(&mut self, (value, _): &(Value, Type)) -> Result<u32> {
        Ok(self.known_bits(value)?.to_u64().and_then(|size| u32::try_from(size).ok()).unwrap_or(u32::MAX))
    }

    fn cells(&mut self, size: &(Value, Type), index: Option<&Type>) -> Result<Cells> {
        let index_type = index.filter(|index| matches!(index, Type::New(_))).map(|index| self.type_name(index));
        Ok(Cells::Indexed { size: self.size(size)?, index_type: index_type.transpose()?.flatten() })
    }

    fn profile(&mut self, info: Info, size: &(Value, Type), selector: Option<Algorithm>) -> Result<Instance> {
        let bound = |text: &String| text.strip_prefix("@max_group_size(")?.strip_suffix(')')?.parse().ok();
        let max_group_size = info.annotations.iter().find_map(bound).filter(|_| selector.is_some()).unwrap_or(0);
        let profile = Profile { info, size: self.size(size)?, with_selector: selector.is_some(), max_group_size };
        Ok(Instance::Profile(self.code.declare_profile(profile), selector))
    }

    /// The name of a member of an enum, in lower case.
    pub(super) fn member_name(&mut self, value: &Value, ty: &Type) -> Result<String> {
        let number = self.integer_of(value, ty)?;
        let members = if let Type::Enum(definition) = ty { &definition.members[..] } else { &[] };
        let member = members.iter().find(|member| member.1 == number);
        member.map_or_else(|| self.fail("expected a member of an enum"), |member| Ok(member.0.to_lowercase()))
    }

    fn unit(&mut self, (value, ty): &(Value, Type)) -> Result<Unit> {
        Ok(match &*self.member_name(value, ty)? {
            "packets" => Unit::Packets,
            "bytes" => Unit::Bytes,
            _ => Unit::Both,
        })
    }

    pub(super) fn algorithm(&mut self, (value, ty): &(Value, Type), instance: &str) -> Result<Algorithm> {
        let member = self.member_name(value, ty)?;
        let name = match &*member {
            "ones_complement16" => "csum16",
            "target_default" => "crc32",
            name => name,
        };
        self.code.algorithm(name, instance).or_else(|message| self.fail(message))
    }
}
