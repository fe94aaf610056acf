//! Turns operations into changes of a lookup table. `state::Store` describes the records.

use millrace_ir::control::{Call, EntryKey, Error, Match, Op, Session, Target};
use millrace_ir::schema::HashKind;
use millrace_ir::{Bits, TableId};
use smallvec::{SmallVec, smallvec};

use super::loaded::Loaded;
use super::stores::{Change, Key};
use crate::hash::CrcTable;
use crate::state::records::{GROUP, LIST, MEMBER, Record};
use crate::state::{Rules, Store, TableLayout};

/// The kind and the words of a record.
type Content = (u16, SmallVec<[u64; 8]>);

fn call(call: &Call) -> Content {
    (call.action.0 as u16, call.args.iter().flat_map(Bits::limbs).copied().collect())
}

fn target(target: &Target) -> Content {
    match target {
        Target::Call(action) => call(action),
        Target::Member(member) => (MEMBER, smallvec![(*member).into()]),
        Target::Group(group) => (GROUP, smallvec![(*group).into()]),
    }
}

fn list(words: impl IntoIterator<Item = u64>) -> Content {
    (LIST, words.into_iter().collect())
}

fn numbers(numbers: &[u32]) -> Content {
    list(numbers.iter().map(|&number| number.into()))
}

fn session(session: &Session) -> Content {
    let group = session.group.map_or(0, |group| u64::from(group) + 1);
    let head = [session.truncate.into(), session.class_of_service.into(), group];
    list(head.into_iter().chain(session.replicas.iter().map(Rules::pack_replica)))
}

/// A mask, and the lowest and highest value under it.
fn bounds(field: &Match) -> [Bits; 3] {
    let masked = |value: &Bits, mask: Bits| [mask.clone(), value.and(&mask), value.and(&mask)];
    match field {
        Match::Exact(value) => masked(value, Bits::ones(value.width())),
        Match::Lpm { value, length } => masked(value, Bits::prefix_mask(value.width(), *length)),
        Match::Ternary { value, mask } => masked(value, mask.clone()),
        Match::Range { low, high } => [Bits::ones(low.width()), low.clone(), high.clone()],
    }
}

impl Loaded {
    /// The change that a checked operation makes, with its record acquired, unless it is about something else.
    pub fn encode<'a>(&mut self, op: &'a Op) -> Result<Option<Change<'a>>, Error> {
        let (store, number, content) = match op {
            Op::Entry { entry, target, .. } => return self.encode_target(entry.table, Some(entry), target).map(Some),
            Op::Default { table, target } => return self.encode_target(*table, None, target).map(Some),
            Op::Member { profile, member, call: to } => (Store::Members(*profile), *member, to.as_ref().map(call)),
            Op::Group { profile, group, members } => (Store::Groups(*profile), *group, members.as_deref().map(numbers)),
            Op::Multicast { group, replicas } => {
                let replicas = replicas.as_ref().map(|replicas| list(replicas.iter().map(Rules::pack_replica)));
                (Store::Multicast, *group, replicas)
            }
            Op::Session { session: id, config } => (Store::Sessions, *id, config.as_ref().map(session)),
            Op::ValueSet { set, members } => {
                let limbs = members.iter().flatten().flat_map(bounds).flat_map(|bits| bits.limbs().to_vec());
                (Store::ValueSets, set.0, Some(list(limbs)))
            }
            Op::Crc { hash, crc } => {
                let HashKind::Crc(width) = self.instance.program.schema.hashes[hash.index()].kind else {
                    return Ok(None);
                };
                (Store::Hashes, hash.0, Some(list(CrcTable::new(width, *crc).0)))
            }
            Op::ToeplitzKey { hash, key } => (Store::Hashes, hash.0, Some(numbers(key))),
            Op::Counter { .. }
            | Op::Meter { .. }
            | Op::MeterCounts { .. }
            | Op::Register { .. }
            | Op::QueueDepth { .. }
            | Op::QueueRate { .. } => return Ok(None),
        };
        self.acquire(store, Key::Number(number), content, 0).map(Some)
    }

    /// The change to an entry of a table or, without one, to its default.
    fn encode_target<'a>(
        &mut self,
        table: TableId,
        entry: Option<&'a EntryKey>,
        to: &Option<Target>,
    ) -> Result<Change<'a>, Error> {
        let layout = &self.instance.state.layout;
        let TableLayout { has_slots, packing, .. } = layout.tables[table.index()];
        let (store, key, slot) = match entry {
            Some(entry) => (Store::Entries(table), Key::Entry(entry), if has_slots { entry.slot } else { 0 }),
            None => (Store::Defaults, Key::Number(table.0), 0),
        };
        let Some(packing) = packing else { return self.acquire(store, key, to.as_ref().map(target), slot) };
        let value = if let Some(Target::Call(call)) = to { Some(packing.pack(call, slot)) } else { None };
        Ok(Change { store: layout.index(store), key, value, is_record: false })
    }

    fn acquire<'a>(
        &mut self,
        store: Store,
        key: Key<'a>,
        content: Option<Content>,
        slot: u32,
    ) -> Result<Change<'a>, Error> {
        let value =
            content.map(|(kind, words)| self.records.acquire(Record { kind, slot, words: &words })).transpose()?;
        Ok(Change { store: self.instance.state.layout.index(store), key, value, is_record: true })
    }
}
