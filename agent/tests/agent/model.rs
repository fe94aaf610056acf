//! Random batches, valid and not, against a plain model. The store is compared by reading it, and the engine by the
//! packets that come out.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use fastrand::Rng;
use millrace_agent::commands::names;
use millrace_agent::store::*;
use millrace_ir::control::{Call, Match, Selection};
use millrace_ir::{Bits, Schema, TableId};

use crate::rig::{Engine, Rig, entities};

const BRIDGE_SIZE: usize = 8;
const WATCHED: [u32; 2] = [1, 2];

/// A few of each, so that updates collide. Each `Change` carries ports or ids.
#[derive(Clone, Debug)]
enum Step {
    Bridge(u8, Change<Hop>),
    /// By ingress port and priority.
    Acl((u32, u32), Change<bool>),
    /// By the length of a prefix of 10.0.0.0.
    Route(u32, Change<Hop>),
    Member(u32, Change<u32>),
    Group(u32, Change<Vec<Weighted<u32>>>),
    Multicast(u32, Change<Vec<u32>>),
    Register(u32, u64),
}

#[derive(Clone, Debug, PartialEq)]
enum Hop {
    Port(u32),
    Multicast(u32),
    Member(u32),
    Group(u32),
    /// The ports of a one-shot set.
    Set(Vec<Weighted<u32>>),
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Model {
    bridge: BTreeMap<u8, Hop>,
    /// Whether the entry drops.
    acl: BTreeMap<(u32, u32), bool>,
    routes: BTreeMap<u32, Hop>,
    members: BTreeMap<u32, u32>,
    groups: BTreeMap<u32, Vec<Weighted<u32>>>,
    multicast: BTreeMap<u32, Vec<u32>>,
    registers: [u64; 4],
}

/// The cells from here on are those of ports that no probe enters on, so packets leave them alone.
const FIRST_CELL: u32 = 508;

type Verdict = std::result::Result<(), ErrorKind>;

fn require(holds: bool, kind: ErrorKind) -> Verdict {
    if holds { Ok(()) } else { Err(kind) }
}

fn distinct(items: impl Iterator<Item = u32> + Clone) -> Verdict {
    let once = items.clone().all(|item| items.clone().filter(|&other| other == item).count() == 1);
    require(once, ErrorKind::InvalidArgument)
}

/// `valid` is the verdict on the new value, and `used` whether anything refers to the key.
fn change<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, change: Change<V>, valid: Verdict, used: bool) -> Verdict {
    let is_insert = matches!(change, Change::Insert(_));
    require(
        map.contains_key(&key) != is_insert,
        if is_insert { ErrorKind::AlreadyExists } else { ErrorKind::NotFound },
    )?;
    match change {
        Change::Insert(value) | Change::Modify(value) => valid.map(|()| _ = map.insert(key, value)),
        Change::Delete => require(!used, ErrorKind::FailedPrecondition).map(|()| _ = map.remove(&key)),
    }
}

fn check<T>(change: &Change<T>, valid: impl FnOnce(&T) -> Verdict) -> Verdict {
    match change {
        Change::Insert(value) | Change::Modify(value) => valid(value),
        Change::Delete => Ok(()),
    }
}

impl Model {
    fn apply(&mut self, step: Step) -> Verdict {
        use ErrorKind::*;
        let has_sets = self.routes.values().any(|hop| matches!(hop, Hop::Set(_)));
        let weights = |members: &[Weighted<u32>]| require(members.iter().all(|it| it.weight > 0), InvalidArgument);
        let leads_to = |hop: Hop| self.routes.values().any(|other| *other == hop);
        match step {
            Step::Bridge(mac, it) => {
                let room =
                    require(self.bridge.contains_key(&mac) || self.bridge.len() < BRIDGE_SIZE, ResourceExhausted);
                let valid = check(&it, |hop| require(!matches!(hop, Hop::Member(_)), InvalidArgument));
                change(&mut self.bridge, mac, it, valid.and(room), false)
            }
            Step::Acl((_, 0), _) => Err(InvalidArgument),
            Step::Acl(key, it) => change(&mut self.acl, key, it, Ok(()), false),
            Step::Route(length, it) => {
                let valid = check(&it, |hop| match hop {
                    Hop::Member(id) => require(self.members.contains_key(id), NotFound),
                    Hop::Group(id) => require(self.groups.contains_key(id), NotFound),
                    Hop::Set(set) => {
                        require(self.members.len() + self.groups.len() == 0, InvalidArgument).and(weights(set))
                    }
                    _ => Err(InvalidArgument),
                });
                change(&mut self.routes, length, it, valid, false)
            }
            Step::Member(id, it) => {
                let used = leads_to(Hop::Member(id)) || self.groups.values().flatten().any(|it| it.item == id);
                change(&mut self.members, id, it, require(id != 0 && !has_sets, InvalidArgument), used)
            }
            Step::Group(id, it) => {
                let valid = check(&it, |members| {
                    require(id != 0 && !has_sets, InvalidArgument)?;
                    distinct(members.iter().map(|it| it.item))?;
                    require(members.iter().all(|it| self.members.contains_key(&it.item)), NotFound)
                        .and(weights(members))
                });
                let used = leads_to(Hop::Group(id));
                change(&mut self.groups, id, it, valid, used)
            }
            Step::Multicast(id, it) => {
                let valid = check(&it, |ports| distinct(ports.iter().copied()));
                change(&mut self.multicast, id, it, valid, false)
            }
            Step::Register(cell, value) => {
                self.registers.get_mut(cell as usize).map(|cell| *cell = value).ok_or(OutOfRange)
            }
        }
    }

    /// Each list of ports that a packet may leave on.
    fn outcomes(&self, up: &[u32], ingress: u32, mac: u8, ip: u32) -> Vec<Vec<u32>> {
        if self.acl.iter().rfind(|((port, _), _)| *port == ingress).is_some_and(|(_, drops)| *drops) {
            return vec![Vec::new()];
        }
        let bridged = match self.bridge.get(&mac) {
            Some(Hop::Multicast(id)) => {
                let mut ports = self.multicast.get(id).cloned().unwrap_or_default();
                ports.sort_unstable();
                return vec![ports];
            }
            Some(Hop::Port(port)) => vec![*port],
            _ => Vec::new(),
        };
        let live = |members: &[Weighted<u32>]| -> Vec<u32> {
            members.iter().filter(|it| it.watch.is_none_or(|port| up.contains(&port))).map(|it| it.item).collect()
        };
        let routed = match self.routes.iter().rfind(|(length, _)| (ip ^ 10 << 24).leading_zeros() >= **length) {
            Some((_, Hop::Member(id))) => vec![self.members[id]],
            Some((_, Hop::Group(id))) => live(&self.groups[id]).iter().map(|id| self.members[id]).collect(),
            Some((_, Hop::Set(set))) => live(set),
            _ => Vec::new(),
        };
        if routed.is_empty() { vec![bridged] } else { routed.into_iter().map(|port| vec![port]).collect() }
    }
}

fn pick<T>(random: &mut Rng, value: T) -> Change<T> {
    match random.u8(..7) {
        0..3 => Change::Insert(value),
        3..5 => Change::Modify(value),
        _ => Change::Delete,
    }
}

fn weighted(random: &mut Rng) -> Vec<Weighted<u32>> {
    let one = |random: &mut Rng| Weighted {
        weight: random.u32(..20).div_ceil(8),
        watch: WATCHED.get(random.usize(..4)).copied(),
        ..Weighted::plain(random.u32(1..6))
    };
    (0..random.u8(..4)).map(|_| one(random)).collect()
}

/// A selector takes either one-shot sets or members and groups, so `sets` says which to favour.
fn step(random: &mut Rng, sets: bool) -> Step {
    let (id, port, rare) = (random.u32(..6), random.u32(1..9), random.u8(..20) == 0);
    match random.u8(..9) {
        0 | 1 => {
            let hop = [Hop::Port(port), Hop::Multicast(id + 1), Hop::Member(id)][random.usize(..9) / 4].clone();
            Step::Bridge(random.u8(..14), pick(random, hop))
        }
        2 => Step::Acl((random.u32(1..4), random.u32(..4)), pick(random, port == 1)),
        3 | 4 => {
            let other = [Hop::Member(id), Hop::Group(id), Hop::Port(port)][random.usize(..9) / 4].clone();
            let hop = if sets != rare { Hop::Set(weighted(random)) } else { other };
            Step::Route(random.u32(8..14), pick(random, hop))
        }
        5 if !sets || rare => Step::Member(id, pick(random, port)),
        6 if !sets || rare => {
            let members = weighted(random);
            Step::Group(id, pick(random, members))
        }
        7 => {
            let ports = (0..random.u8(..4)).map(|_| random.u32(1..9)).collect();
            Step::Multicast(id + 1, pick(random, ports))
        }
        _ => Step::Register(id, random.u64(..1 << 48)),
    }
}

/// Translates between the model's terms and the program's.
struct Terms<'a>(&'a Schema);

impl Terms<'_> {
    fn table(&self, name: &str) -> TableId {
        names::table(self.0, name).unwrap()
    }

    fn call(&self, table: &str, action: &str, argument: u32) -> Call {
        let action = names::action(self.0, self.table(table), action).unwrap();
        let params = self.0.actions[action.index()].params.iter();
        Call { action, args: params.map(|param| Bits::new(param.width, argument.into())).collect() }
    }

    fn target(&self, hop: Hop) -> Target {
        match hop {
            Hop::Port(port) => Target::Call(self.call("bridge", "forward", port)),
            Hop::Multicast(id) => Target::Call(self.call("bridge", "multicast", id)),
            Hop::Member(id) => Target::Member(id),
            Hop::Group(id) => Target::Group(id),
            Hop::Set(ports) => {
                let action = |Weighted { item, weight, watch, legacy }| Weighted {
                    item: self.call("routes", "forward", item),
                    weight,
                    watch,
                    legacy,
                };
                Target::Set(ActionSet { actions: ports.into_iter().map(action).collect(), ..ActionSet::default() })
            }
        }
    }

    fn update(&self, step: Step) -> Update {
        let entry = |table, fields, priority, change: Change<Target>| Update::Entry {
            table: self.table(table),
            key: EntryKey { fields, priority },
            change: change.map(EntryData::from),
            direct: Direct::default(),
        };
        let profile = names::profile(self.0, "ecmp").unwrap();
        match step {
            Step::Bridge(mac, it) => {
                entry("bridge", vec![Match::Exact(Bits::new(48, mac.into()))], 0, it.map(|hop| self.target(hop)))
            }
            Step::Acl((port, priority), it) => {
                let mut fields: Vec<_> =
                    self.0.tables[self.table("acl").index()].keys.iter().map(Match::wildcard).collect();
                fields[0] = Match::Ternary { value: Bits::new(9, port.into()), mask: Bits::ones(9) };
                let action = |drops| Target::Call(self.call("acl", if drops { "drop" } else { "NoAction" }, 0));
                entry("acl", fields, priority, it.map(action))
            }
            Step::Route(length, it) => {
                let prefix = Match::Lpm { value: Bits::new(32, 10 << 24), length };
                entry("routes", vec![prefix], 0, it.map(|hop| self.target(hop)))
            }
            Step::Member(id, it) => {
                Update::Member { profile, id, change: it.map(|port| self.call("routes", "forward", port)) }
            }
            Step::Group(id, it) => {
                Update::Group { profile, id, change: it.map(|members| Group { members, max_size: 0 }) }
            }
            Step::Multicast(id, it) => {
                let replicas = |ports: Vec<u32>| ports.into_iter().map(|port| Replica::new(port, 0)).collect();
                Update::Multicast {
                    id,
                    change: it.map(|ports| Multicast { replicas: replicas(ports), ..Multicast::default() }),
                }
            }
            Step::Register(cell, value) => {
                let register = names::register(self.0, "last_source").unwrap();
                Update::Register { register, index: Some(FIRST_CELL + cell), value: Bits::new(48, value) }
            }
        }
    }

    /// The inserts that would make the model's entities, and those that would make the store's.
    fn contents(&self, model: &Model, view: View) -> [Vec<String>; 2] {
        let Model { bridge, acl, routes, members, groups, multicast, registers } = model.clone();
        let mut steps: Vec<Step> = (0..).zip(registers).map(|(cell, value)| Step::Register(cell, value)).collect();
        steps.extend(bridge.into_iter().map(|(key, it)| Step::Bridge(key, Change::Insert(it))));
        steps.extend(acl.into_iter().map(|(key, it)| Step::Acl(key, Change::Insert(it))));
        steps.extend(routes.into_iter().map(|(key, it)| Step::Route(key, Change::Insert(it))));
        steps.extend(members.into_iter().map(|(key, it)| Step::Member(key, Change::Insert(it))));
        steps.extend(groups.into_iter().map(|(key, it)| Step::Group(key, Change::Insert(it))));
        steps.extend(multicast.into_iter().map(|(key, it)| Step::Multicast(key, Change::Insert(it))));

        let (profile, register) =
            (names::profile(self.0, "ecmp").unwrap(), names::register(self.0, "last_source").unwrap());
        let values = view.values(register, Selection::Range(FIRST_CELL..FIRST_CELL + 4)).unwrap();
        let mut read: Vec<Update> = (FIRST_CELL..)
            .zip(values)
            .map(|(cell, value)| Update::Register { register, index: Some(cell), value })
            .collect();
        for table in ["bridge", "acl", "routes"].map(|name| self.table(name)) {
            read.extend(view.entries(table).map(|Entry { key, data, .. }| Update::Entry {
                table,
                key,
                change: Change::Insert(data),
                direct: Direct::default(),
            }));
        }
        read.extend(view.members(profile).map(|(id, it)| Update::Member {
            profile,
            id,
            change: Change::Insert(it.clone()),
        }));
        read.extend(view.groups(profile).map(|(id, it)| Update::Group {
            profile,
            id,
            change: Change::Insert(it.clone()),
        }));
        read.extend(view.multicasts().map(|(id, it)| Update::Multicast { id, change: Change::Insert(it.clone()) }));
        [steps.into_iter().map(|step| self.update(step)).collect(), read].map(|updates: Vec<Update>| {
            let mut lines: Vec<String> = updates.iter().map(|update| format!("{update:?}")).collect();
            lines.sort();
            lines
        })
    }
}

/// Writes one batch to both, and returns how many of its updates were made.
fn batch(rig: &Rig, model: &mut Model, random: &mut Rng, sets: bool) -> usize {
    use Atomicity::*;
    let steps: Vec<Step> = (0..random.u8(1..7)).map(|_| step(random, sets)).collect();
    let atomicity = [ContinueOnError, ContinueOnError, RollbackOnError, DataplaneAtomic][random.usize(..4)];
    let (before, exported, refusing) = (model.clone(), rig.run("export"), random.u8(..15) == 0);
    let mut expected: Vec<Verdict> = steps.iter().map(|step| model.apply(step.clone())).collect();
    if let Some(failed) = expected.iter().position(Verdict::is_err).filter(|_| atomicity != ContinueOnError) {
        (0..steps.len()).filter(|&i| i != failed).for_each(|i| expected[i] = Err(ErrorKind::Aborted));
    } else if refusing {
        expected.iter_mut().for_each(|verdict| *verdict = verdict.and(Err(ErrorKind::ResourceExhausted)));
    }

    let program = rig.store.current().unwrap();
    rig.engine.refusing.store(refusing, Ordering::Relaxed);
    let results =
        rig.store.write(&program, &steps, atomicity, |_, step| Ok(Terms(program.schema()).update(step.clone())));
    rig.engine.refusing.store(false, Ordering::Relaxed);
    let kinds: Vec<Verdict> = results.iter().map(|result| result.clone().map_err(|error| error.kind)).collect();
    assert_eq!(kinds, expected, "{steps:?} as {atomicity:?} on {before:?} gave {results:?}");
    let made = kinds.iter().filter(|kind| kind.is_ok()).count();
    if made == 0 {
        *model = before;
        assert_eq!(rig.run("export"), exported, "a batch that was rolled back left a trace");
    }
    made
}

fn run(seed: u64) {
    let (mut random, directory, sets) = (Rng::with_seed(seed), tempfile::tempdir().unwrap(), seed % 2 == 1);
    let (mut rig, mut model) = (Rig::with(entities(), Some(directory.path())), Model::default());
    let (mut up, mut made) = (WATCHED.to_vec(), 0);
    for round in 1..=300 {
        if round % 50 == 0 {
            // In turn: a change of program, a restart of the agent, and a restart of both processes.
            let exported = rig.run("export");
            if round % 150 == 50 {
                assert!(rig.store.load(entities(), Keep::Everything).unwrap().is_empty());
            } else {
                rig.store.close();
                let engine = if round % 150 == 100 { rig.engine } else { Engine::new() };
                rig = Rig::start(engine, Some(directory.path())).unwrap();
            }
            assert_eq!(rig.run("export"), exported);
        }
        if random.u8(..10) == 0 {
            up = WATCHED.into_iter().filter(|_| random.bool()).collect();
        }
        rig.store.set_links(WATCHED.map(|port| (port, up.contains(&port)))).unwrap();
        made += batch(&rig, &mut model, &mut random, sets);

        let program = rig.store.current().unwrap();
        let [expected, read] = rig.store.read(&program, |view| Terms(program.schema()).contents(&model, view)).unwrap();
        assert_eq!(read, expected, "seed {seed}, round {round}");
        for mac in 0..14 {
            let (ingress, ip) = (random.u32(1..4), 10 << 24 | 1 << random.u32(16..25));
            let (ports, allowed) =
                (rig.ports(ingress, mac, u32::to_be_bytes(ip)), model.outcomes(&up, ingress, mac, ip));
            assert!(allowed.contains(&ports), "seed {seed}, round {round}: {ports:?} is not in {allowed:?}: {model:?}");
        }
    }
    assert!(made > 150, "only {made} updates were valid");
}

#[test]
fn with_members_and_groups() {
    [0, 2].into_iter().for_each(run);
}

#[test]
fn with_one_shot_sets() {
    [1, 3].into_iter().for_each(run);
}
