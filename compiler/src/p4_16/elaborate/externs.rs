//! Makes instances of externs.
//!
//! To add one, declare it in the architecture's include file, make it here and call it in `methods`.

use std::cell::OnceCell;
use std::rc::Rc;

use millrace_ir::Algorithm;
use millrace_ir::schema::{Cells, Info, Profile, Unit};

use super::instance::{Direct, Instance};
use super::schema::name_clash;
use super::value::Value;
use super::{Elaborator, Result};
use crate::p4_16::types::Type;

/// The arguments of an extern's constructor, with their types.
type Arguments = [(Value, Type)];

impl Elaborator<'_> {
    /// A block that is applied twice makes its instances twice, and must get the same ones.
    pub(super) fn shared_extern(
        &mut self,
        kind: &str,
        types: &[Type],
        arguments: &Arguments,
        info: Info,
    ) -> Result<Rc<Instance>> {
        let key = (kind.to_owned(), info.name.clone());
        match self.externs.get(&key) {
            Some((span, instance)) if *span == self.span => return Ok(instance.clone()),
            Some((first, earlier)) if !matches!(**earlier, Instance::Inert) => {
                return Err(name_clash(&info.name, self.span, *first));
            }
            _ => {}
        }
        let instance = Rc::new(self.new_extern(kind, types, arguments, info)?);
        self.externs.insert(key, (self.span, instance.clone()));
        Ok(instance)
    }

    fn new_extern(&mut self, kind: &str, types: &[Type], arguments: &Arguments, info: Info) -> Result<Instance> {
        Ok(match (kind, arguments) {
            ("counter" | "Counter", [size, unit]) => {
                let index = if kind == "counter" { types.first() } else { types.get(1) };
                let cells = self.cells(size, index)?;
                let unit = self.unit(unit)?;
                Instance::Counter(self.code.declare_counter(info, cells, unit))
            }
            ("meter" | "Meter", [size, unit]) => {
                let cells = self.cells(size, types.first())?;
                let unit = self.unit(unit)?;
                Instance::Meter(self.code.declare_meter(info, cells, unit))
            }
            ("direct_counter" | "DirectCounter", [unit]) => {
                Instance::DirectCounter(Direct { info, unit: self.unit(unit)?, claimed: OnceCell::new() })
            }
            ("direct_meter" | "DirectMeter", [unit]) => {
                Instance::DirectMeter(Direct { info, unit: self.unit(unit)?, claimed: OnceCell::new() })
            }
            ("register" | "Register", [size, initial @ ..]) if let [ty, index @ ..] = types => {
                let cells = self.cells(size, index.first())?;
                let data_type = self.data_type(ty)?;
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
