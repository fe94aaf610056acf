//! The objects of a file by name or by id, with faults for those that are missing or declared twice.

use rustc_hash::FxHashMap;

use super::fault::Result;
use super::json::Json;
use crate::closest;

/// The objects of one kind, by name. Names that are declared twice or not at all are faults.
pub struct Names<'a, T> {
    kind: &'static str,
    objects: FxHashMap<&'a str, T>,
}

impl<'a, T: Clone> Names<'a, T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, objects: FxHashMap::default() }
    }

    pub fn insert(&mut self, name: &'a Json<'a>, object: T) -> Result {
        match self.objects.insert(name.name()?, object) {
            Some(_) => Err(name.fault(format!("{} `{}` is declared twice", self.kind, name.name()?))),
            None => Ok(()),
        }
    }

    pub fn find(&self, name: &str) -> Option<T> {
        self.objects.get(name).cloned()
    }

    pub fn get(&self, json: &Json<'_>) -> Result<T> {
        let name = json.name()?;
        self.find(name).ok_or_else(|| {
            let hint = closest(name, self.objects.keys()).map(|meant| format!(" (did you mean `{meant}`?)"));
            json.fault(format!("there is no {} `{name}`{}", self.kind, hint.unwrap_or_default()))
        })
    }
}

/// Likewise by the member `id`.
pub struct Ids<T> {
    kind: &'static str,
    objects: FxHashMap<u32, T>,
}

impl<T: Clone> Ids<T> {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, objects: FxHashMap::default() }
    }

    pub fn insert(&mut self, declaration: &Json<'_>, object: T) -> Result {
        let id = declaration.get("id")?;
        match self.objects.insert(id.u32()?, object) {
            Some(_) => Err(id.fault(format!("another {} has the id {}", self.kind, id.u32()?))),
            None => Ok(()),
        }
    }

    pub fn get(&self, json: &Json<'_>) -> Result<T> {
        let id = json.u32()?;
        self.objects.get(&id).cloned().ok_or_else(|| json.fault(format!("there is no {} with the id {id}", self.kind)))
    }
}
