//! The names and shapes behind the indices that entities use. It is stored with them, so that they can be matched to a
//! new program, or to the same program as another release compiles it.

use std::collections::HashMap;

use millrace_ir::Schema;
use millrace_ir::schema::{Cells, Field, Info, Key};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Object {
    pub name: String,
    /// Keys, parameters or a register's cell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    fields: Vec<Part>,
    /// The profile of a table, or the table of a direct array.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bound_to: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Part {
    name: String,
    width: u32,
    #[serde(default, rename = "match", skip_serializing_if = "String::is_empty")]
    kind: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Catalog {
    pub tables: Vec<Object>,
    pub actions: Vec<Object>,
    pub profiles: Vec<Object>,
    pub counters: Vec<Object>,
    pub meters: Vec<Object>,
    pub registers: Vec<Object>,
    pub value_sets: Vec<Object>,
    pub digests: Vec<Object>,
    pub hashes: Vec<Object>,
}

fn plain(field: &Field) -> Part {
    Part { name: field.info.name.clone(), width: field.width, kind: String::new() }
}

fn keys(keys: &[Key]) -> Vec<Part> {
    keys.iter().map(|key| Part { kind: key.kind.name().into(), ..plain(&key.field) }).collect()
}

fn object(info: &Info, fields: Vec<Part>, bound_to: Option<&Info>) -> Object {
    Object { name: info.name.clone(), fields, bound_to: bound_to.map(|info| info.name.clone()) }
}

impl Catalog {
    pub fn of(schema: &Schema) -> Self {
        let array = |info, cells: &Cells, fields| match cells {
            Cells::Direct(table) => object(info, fields, Some(&schema.tables[table.index()].info)),
            Cells::Indexed { .. } => object(info, fields, None),
        };
        let named = |info| object(info, Vec::new(), None);
        let tables = schema.tables.iter().map(|table| {
            object(&table.info, keys(&table.keys), table.profile.map(|profile| &schema.profiles[profile.index()].info))
        });
        let actions = schema.actions.iter().map(|it| object(&it.info, it.params.iter().map(plain).collect(), None));
        let registers = schema.registers.iter().map(|register| {
            array(&register.info, &register.cells, vec![plain(&Field::new("cell", register.initial.width()))])
        });
        Self {
            tables: tables.collect(),
            actions: actions.collect(),
            profiles: schema.profiles.iter().map(|profile| named(&profile.info)).collect(),
            counters: schema.counters.iter().map(|it| array(&it.info, &it.cells, Vec::new())).collect(),
            meters: schema.meters.iter().map(|it| array(&it.info, &it.cells, Vec::new())).collect(),
            registers: registers.collect(),
            value_sets: schema.value_sets.iter().map(|set| object(&set.info, keys(&set.keys), None)).collect(),
            digests: schema.digests.iter().map(|digest| named(&digest.info)).collect(),
            hashes: schema.hashes.iter().map(|hash| named(&hash.info)).collect(),
        }
    }
}

/// For each old object, the index of the new one with the same name and shape.
pub(super) struct Renumbering(Vec<Option<u32>>);

impl Renumbering {
    pub fn new(old: &[Object], new: &[Object]) -> Self {
        let indices: HashMap<&Object, u32> = new.iter().zip(0..).collect();
        // Objects can share a name, and then their place tells them apart.
        let find =
            |(object, i)| if new.get(i as usize) == Some(object) { Some(i) } else { indices.get(object).copied() };
        Self(old.iter().zip(0..).map(find).collect())
    }

    pub fn get(&self, old: u32) -> Option<u32> {
        *self.0.get(old as usize)?
    }
}
