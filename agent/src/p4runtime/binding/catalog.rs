//! The objects of one kind, found by their P4Info id or by their index in the schema.

use millrace_ir::schema::Info;
use millrace_proto::config::Preamble;
use millrace_proto::config::p4_ids::Prefix;
use rustc_hash::FxHashMap;

use crate::p4runtime::fault::{Fault, invalid};

pub struct Object<T> {
    pub id: u32,
    /// In the schema's list of its kind.
    pub index: usize,
    pub name: String,
    pub alias: String,
    details: T,
}

impl<T> std::ops::Deref for Object<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.details
    }
}

pub struct Catalog<T> {
    kind: Prefix,
    objects: Vec<Object<T>>,
    by_id: FxHashMap<u32, usize>,
    by_index: FxHashMap<usize, usize>,
}

fn noun(kind: Prefix) -> String {
    kind.as_str_name().to_lowercase().replace('_', " ")
}

impl<T> Catalog<T> {
    /// Finds each object of P4Info in the program by name, and has `bind` compare the two. P4Info may leave objects out.
    pub fn bind<'a, D: 'a, S>(
        kind: Prefix,
        described: impl IntoIterator<Item = (&'a D, &'a Option<Preamble>)>,
        (declared, info): (&'a [S], fn(&S) -> &Info),
        bind: impl Fn(&'a D, &'a S, usize) -> Result<T, String>,
    ) -> Result<Self, String> {
        let indices: FxHashMap<_, _> =
            declared.iter().enumerate().rev().map(|(i, object)| (&info(object).name, i)).collect();
        let mut catalog =
            Self { kind, objects: Vec::new(), by_id: FxHashMap::default(), by_index: FxHashMap::default() };
        for (position, (object, preamble)) in described.into_iter().enumerate() {
            let Preamble { id, name, alias, .. } =
                preamble.as_ref().ok_or_else(|| format!("{} number {} has no preamble", noun(kind), position + 1))?;
            let place = |fault: &str| format!("{} {name}: {fault}", noun(kind));
            let index = indices.get(name).copied();
            // p4c names the digest of a tuple `digest_N` in P4Info and `tuple_M` in BMv2 JSON, in the same order.
            let unnamed = kind == Prefix::Digest && name.starts_with("digest_") && position < declared.len();
            let index =
                index.or(unnamed.then_some(position)).ok_or_else(|| place("the program has none of that name"))?;
            if id >> 24 != kind as u32 {
                return Err(place(&format!("its id {id:#010x} must start with {:#04x}", kind as u32)));
            }
            if catalog.by_id.insert(*id, position).is_some() || catalog.by_index.insert(index, position).is_some() {
                return Err(place("its id or name is given twice"));
            }
            let details = bind(object, &declared[index], index).map_err(|fault| place(&fault))?;
            catalog.objects.push(Object { id: *id, index, name: name.clone(), alias: alias.clone(), details });
        }
        Ok(catalog)
    }

    pub fn find(&self, id: u32) -> Option<&Object<T>> {
        self.by_id.get(&id).map(|&position| &self.objects[position])
    }

    pub fn get(&self, id: u32) -> Result<&Object<T>, Fault> {
        self.find(id).ok_or_else(|| invalid(format!("P4Info has no {} with id {id}", noun(self.kind))))
    }

    /// Zero is the wildcard.
    pub fn select(&self, id: u32) -> Result<&[Object<T>], Fault> {
        if id == 0 { Ok(&self.objects) } else { self.get(id).map(std::slice::from_ref) }
    }

    pub fn at(&self, index: usize) -> Option<&Object<T>> {
        self.by_index.get(&index).map(|&position| &self.objects[position])
    }

    pub fn named(&self, name: &str) -> Option<&Object<T>> {
        self.iter().find(|object| object.name == name).or_else(|| self.iter().find(|object| object.alias == name))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Object<T>> + Clone {
        self.objects.iter()
    }
}
