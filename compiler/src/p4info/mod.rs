//! P4Info from the schema of a program, with the names, aliases and ids that p4c gives.

mod annotations;
mod arrays;
mod messages;
mod symbols;
mod tables;
mod types;

use millrace_ir::schema::{Cells, Field, Info};
use millrace_ir::{Architecture, Program, Schema};
use millrace_proto::config::p4_ids::Prefix;
use millrace_proto::config::{self as p4, P4Info, P4NamedType};

use self::annotations::{doc, plain, structured};
use self::symbols::{Symbols, member_ids};
use self::types::Types;

/// An `@id` that cannot be honoured.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{first} and {second} have the same @id, {id:#x}")]
    SameId { first: String, second: String, id: u32 },
    #[error("@id({id:#x}) of {name} must have 0 or {prefix:#04x} as its top byte")]
    WrongPrefix { name: String, id: u32, prefix: u32 },
    #[error("the @id of {0} must not be 0")]
    ZeroId(String),
}

pub fn generate(program: &Program) -> Result<P4Info, Error> {
    let schema = &program.schema;
    let architecture = match program.architecture {
        Architecture::V1Model(_) => "v1model",
        Architecture::Psa(_) => "psa",
    };
    let generator = Generator { schema, symbols: Symbols::assign(&objects(schema))?, types: Types::new(&schema.types) };
    let mut info = P4Info {
        pkg_info: Some(annotations::package(&schema.package, architecture)),
        type_info: Some(generator.types.declarations()),
        ..P4Info::default()
    };
    generator.add_matching(&mut info)?;
    generator.add_arrays(&mut info);
    generator.add_messages(&mut info)?;
    Ok(info)
}

/// Everything that gets an id. P4Info has no way to describe a direct register.
fn objects(schema: &Schema) -> Vec<(Prefix, &Info)> {
    let array = |cells: &Cells, indexed, direct| if matches!(cells, Cells::Direct(_)) { direct } else { indexed };
    let registers = schema.registers.iter().filter(|register| matches!(register.cells, Cells::Indexed { .. }));
    (schema.tables.iter().map(|table| (Prefix::Table, &table.info)))
        .chain(schema.actions.iter().map(|action| (Prefix::Action, &action.info)))
        .chain(schema.profiles.iter().map(|profile| (Prefix::ActionProfile, &profile.info)))
        .chain(schema.counters.iter().map(|c| (array(&c.cells, Prefix::Counter, Prefix::DirectCounter), &c.info)))
        .chain(schema.meters.iter().map(|m| (array(&m.cells, Prefix::Meter, Prefix::DirectMeter), &m.info)))
        .chain(registers.map(|register| (Prefix::Register, &register.info)))
        .chain(schema.value_sets.iter().map(|set| (Prefix::ValueSet, &set.info)))
        .chain(schema.digests.iter().map(|digest| (Prefix::Digest, &digest.info)))
        .chain(schema.controller_headers.iter().map(|header| (Prefix::ControllerHeader, &header.info)))
        .filter(|(_, info)| !info.hidden)
        .collect()
}

fn named_type(name: &Option<String>) -> Option<P4NamedType> {
    name.clone().filter(|name| name != types::ERROR).map(|name| P4NamedType { name })
}

fn field_ids<'a>(
    owner: &Info,
    fields: impl IntoIterator<Item = &'a Field, IntoIter: Clone>,
) -> Result<Vec<u32>, Error> {
    member_ids(owner, fields.into_iter().map(|field| &field.info))
}

struct Generator<'a> {
    schema: &'a Schema,
    symbols: Symbols<'a>,
    types: Types<'a>,
}

impl Generator<'_> {
    fn preamble(&self, kind: Prefix, info: &Info) -> Option<p4::Preamble> {
        Some(p4::Preamble {
            id: self.symbols.id(kind, info),
            name: info.name.clone(),
            alias: self.symbols.alias(&info.name).into(),
            annotations: plain(info),
            structured_annotations: structured(info),
            doc: doc(info),
            annotation_locations: Vec::new(),
        })
    }
}
