//! The translations of one program, by string and by number. Packet-ins need them, so they can be read without waiting
//! for a write.

use std::collections::HashMap;
use std::sync::RwLock;

use millrace_ir::Bits;

use super::model::Translation;
use crate::unpoisoned;

/// By the name of the type. A program that gives a type another width starts it afresh.
#[derive(Debug, Default)]
pub struct Dictionary(RwLock<HashMap<String, Words>>);

#[derive(Debug, Default)]
struct Words {
    /// By width and string.
    numbers: HashMap<(u32, Vec<u8>), Bits>,
    strings: HashMap<Bits, Vec<u8>>,
}

impl Dictionary {
    pub fn number(&self, type_name: &str, width: u32, string: &[u8]) -> Option<Bits> {
        unpoisoned(self.0.read()).get(type_name)?.numbers.get(&(width, string.to_vec())).cloned()
    }

    pub fn string(&self, type_name: &str, number: &Bits) -> Option<Vec<u8>> {
        unpoisoned(self.0.read()).get(type_name)?.strings.get(number).cloned()
    }

    pub(super) fn insert(&self, Translation { type_name, number, string }: &Translation) {
        let mut types = unpoisoned(self.0.write());
        let words = types.entry(type_name.clone()).or_default();
        words.numbers.insert((number.width(), string.clone()), number.clone());
        words.strings.insert(number.clone(), string.clone());
    }

    pub(super) fn remove(&self, Translation { type_name, number, string }: &Translation) {
        if let Some(words) = unpoisoned(self.0.write()).get_mut(type_name) {
            words.numbers.remove(&(number.width(), string.clone()));
            words.strings.remove(number);
        }
    }
}
