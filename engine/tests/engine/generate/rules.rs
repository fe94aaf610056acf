//! Random entries, and every other kind of rule.

use fastrand::Rng;
use millrace_ir::control::{Call, EntryKey, Match, MeterConfig, Op, Replica, Session, Target};
use millrace_ir::schema::{InitialEntry, Key, MatchKind, Table};
use millrace_ir::{Bits, HashId, MeterId, ProfileId, Schema, TableId, ValueSetId};

use super::bits;

fn field_match(rng: &mut Rng, key: &Key) -> Match {
    let width = key.field.width;
    let (a, b) = (bits(rng, width), bits(rng, width));
    match key.kind {
        MatchKind::Exact => Match::Exact(a),
        MatchKind::Lpm => {
            let length = rng.u32(..=width);
            Match::Lpm { value: a.and(&Bits::prefix_mask(width, length)), length }
        }
        MatchKind::Ternary | MatchKind::Optional => Match::Ternary { value: a.and(&b), mask: b },
        MatchKind::Range => Match::Range { low: a.clone().min(b.clone()), high: a.max(b) },
    }
}

pub(super) fn call(rng: &mut Rng, schema: &Schema, table: &Table) -> Call {
    let action = table.actions[rng.usize(..table.actions.len())].action;
    Call { action, args: schema.actions[action.index()].params.iter().map(|param| bits(rng, param.width)).collect() }
}

pub(super) fn entries(rng: &mut Rng, schema: &Schema, table: &Table, most: usize) -> Vec<InitialEntry> {
    let mut entries = Vec::<InitialEntry>::new();
    for _ in 0..if table.keys.is_empty() { 0 } else { most } {
        let key = table.keys.iter().map(|key| field_match(rng, key)).collect();
        if entries.iter().all(|entry| entry.key != key) {
            let priority = if table.has_priorities() { rng.u32(1..5) } else { 0 };
            entries.push(InitialEntry { key, priority, call: call(rng, schema, table), is_const: true });
        }
    }
    entries
}

/// The schema's entries, and something for every other kind of rule.
pub fn rules(rng: &mut Rng, schema: &Schema) -> Vec<Op> {
    let mut ops = Vec::new();
    for (id, table) in (0..).map(TableId).zip(&schema.tables) {
        for (slot, entry) in (1..).zip(&table.entries) {
            let target = match table.profile {
                Some(_) if rng.bool() => Target::Member(rng.u32(..4)),
                Some(_) => Target::Group(rng.u32(..3)),
                None => Target::Call(entry.call.clone()),
            };
            let entry = EntryKey { table: id, key: entry.key.clone(), priority: entry.priority, slot };
            ops.push(Op::Entry { entry, target: Some(target), idle_timeout_ns: 0 });
        }
    }
    let profile = ProfileId(0);
    ops.extend((0..3).map(|member| Op::Member { profile, member, call: Some(call(rng, schema, &schema.tables[0])) }));
    ops.extend([(0, vec![0, 1, 1, 2]), (1, vec![])].map(|(group, members)| Op::Group {
        profile,
        group,
        members: Some(members),
    }));
    let replicas = |count| (0..count).map(|port| Replica { port, instance: port as u16 * 7 }).collect::<Vec<_>>();
    ops.extend([1, 2].map(|group| Op::Multicast { group, replicas: Some(replicas(group)) }));
    for session in 0..3 {
        let config = Session {
            replicas: replicas(session),
            group: (session == 0).then_some(2),
            class_of_service: 1,
            truncate: session * 20,
        };
        ops.push(Op::Session { session, config: Some(config) });
    }
    let members = (0..4).map(|_| schema.value_sets[0].keys.iter().map(|key| field_match(rng, key)).collect()).collect();
    ops.push(Op::ValueSet { set: ValueSetId(0), members });
    let config =
        MeterConfig { committed_per_second: 1e6, committed_burst: 900, peak_per_second: 2e6, peak_burst: 2500 };
    ops.push(Op::Meter { meter: MeterId(0), cells: 0..2, config: Some(config) });
    ops.push(Op::ToeplitzKey { hash: HashId(1), key: vec![rng.u32(..), rng.u32(..)] });
    ops
}
