//! From what was written to what the dataplane is told: weights, watch ports, nodes and backups are resolved here.

use std::iter::repeat_n;

use millrace_ir::control::{self, Crc, Op};
use millrace_ir::limits::{DEFAULT_QUEUE_DEPTH, MAX_GROUP_SIZE};
use millrace_ir::schema::HashKind;
use millrace_ir::{Architecture, CounterId, HashId, MeterId, PSA_PORT_CPU, ProfileId, RegisterId, TableId, ValueSetId};

use super::liveness::Liveness;
use super::model::{ActionSet, Multicast, Node, Replica, Target, Weighted};
use super::record::{Key, Kind, Value};
use super::state::{self, State};
use super::table;

/// BMv2 picks the port of a link aggregation group by this number in place of a hash.
const LAG_HASH: usize = 0xff;

fn engine_target(target: Target) -> Option<control::Target> {
    match target {
        Target::Call(call) => Some(control::Target::Call(call)),
        Target::Member(id) => Some(control::Target::Member(id)),
        Target::Group(id) => Some(control::Target::Group(id)),
        // The store has replaced it by its group.
        Target::Set(_) => None,
    }
}

/// The operation that writes a packed entry or, unless it `exists`, removes it.
pub(super) fn entry_op(table: TableId, slot: u32, bytes: &[u8], exists: bool) -> Option<Op> {
    let (key, data) = table::unpack(bytes)?;
    Some(Op::Entry {
        entry: control::EntryKey { table, key: key.fields, priority: key.priority, slot },
        target: data.target.filter(|_| exists).and_then(engine_target),
        idle_timeout_ns: data.idle_timeout_ns,
    })
}

#[derive(Clone, Copy)]
pub(super) struct Resolver<'a> {
    pub state: &'a State,
    pub liveness: &'a Liveness,
}

impl<'a> Resolver<'a> {
    /// The operations that give the dataplane a record as it is now, when it was `before`.
    pub fn record(self, key: Key, before: Option<&Value>) -> Vec<Op> {
        let (value, profile) = (self.state.get(key), ProfileId(key.object));
        macro_rules! the {
            ($kind:ident) => {
                if let Some(Value::$kind(value)) = value { Some(value) } else { None }
            };
        }
        let op = match key.kind {
            Kind::Member => Op::Member { profile, member: key.id, call: the!(Member).cloned() },
            Kind::Group => {
                let members = the!(Group).map(|group| self.choices(group.members.iter().map(|it| (it.item, it))));
                Op::Group { profile, group: key.id, members }
            }
            Kind::ActionSet => return self.action_set(key, the!(ActionSet), before),
            Kind::Default => {
                let own = || self.state.schema().tables[key.object as usize].default_action.clone().map(Target::Call);
                let target = the!(Default).and_then(|data| data.target.clone()).or_else(own);
                Op::Default { table: TableId(key.object), target: target.and_then(engine_target) }
            }
            Kind::Node if !self.state.is_used(key) => return Vec::new(),
            Kind::Node => return self.groups_where(|id, _| id == key.id),
            Kind::Lag => return self.groups_where(|_, node| node.lags.contains(&key.id)),
            Kind::Multicast => {
                Op::Multicast { group: key.id, replicas: the!(Multicast).map(|group| self.live(&self.replicas(group))) }
            }
            Kind::Session => {
                let config = the!(Session).map(|session| control::Session {
                    replicas: self.live(&session.replicas),
                    group: session.group,
                    class_of_service: session.class_of_service,
                    truncate: session.truncate,
                });
                Op::Session { session: key.id, config }
            }
            Kind::ParserSet => {
                Op::ValueSet { set: ValueSetId(key.object), members: the!(ParserSet).cloned().unwrap_or_default() }
            }
            Kind::Digest | Kind::Translation => return Vec::new(),
            Kind::Crc => {
                let HashKind::Crc(width) = self.state.schema().hashes[key.object as usize].kind else {
                    return Vec::new();
                };
                Op::Crc { hash: HashId(key.object), crc: the!(Crc).copied().unwrap_or(Crc::standard(width)) }
            }
            Kind::ToeplitzKey => {
                Op::ToeplitzKey { hash: HashId(key.object), key: the!(ToeplitzKey).cloned().unwrap_or_else(|| vec![0]) }
            }
            Kind::QueueDepth | Kind::QueueRate => self.queues(key),
            Kind::Counter | Kind::Meter | Kind::Register => {
                let cells = key.index().map_or_else(|| 0..self.cell_count(key), |index| index..index + 1);
                return cell_op(key.object, cells, self.state.cell(key)).into_iter().collect();
            }
        };
        vec![op]
    }

    /// The members that can be chosen, each as often as its weight, in the order of their ids.
    fn choices<T: 'a>(self, members: impl Iterator<Item = (u32, &'a Weighted<T>)>) -> Vec<u32> {
        let live = members.filter(|(_, member)| member.watch.is_none_or(|port| self.liveness.is_up(port)));
        let mut ids: Vec<u32> = live.flat_map(|(id, member)| repeat_n(id, member.weight as usize)).collect();
        ids.sort_unstable();
        ids
    }

    /// To the dataplane, a one-shot set is a group with members of its own.
    fn action_set(self, key: Key, set: Option<&'a ActionSet>, before: Option<&Value>) -> Vec<Op> {
        let (profile, first) = (ProfileId(key.object), key.id * MAX_GROUP_SIZE as u32);
        let actions = || (first..).zip(set.into_iter().flat_map(|set| &set.actions));
        let mut ops: Vec<Op> =
            actions().map(|(member, action)| Op::Member { profile, member, call: Some(action.item.clone()) }).collect();
        let kept = ops.len();
        ops.push(Op::Group { profile, group: key.id, members: set.map(|_| self.choices(actions())) });
        if let Some(Value::ActionSet(old)) = before {
            ops.extend((kept..old.actions.len()).map(|i| Op::Member { profile, member: first + i as u32, call: None }));
        }
        ops
    }

    fn nodes(self, group: &'a Multicast) -> impl Iterator<Item = (u32, &'a Node)> {
        group.nodes.iter().filter_map(move |&id| match self.state.get(Kind::Node.key(0, id)) {
            Some(Value::Node(node)) => Some((id, node)),
            _ => None,
        })
    }

    /// The operations for every multicast group with such a node.
    fn groups_where(self, wanted: impl Fn(u32, &Node) -> bool) -> Vec<Op> {
        let has_one = |value: &'a Value| match value {
            Value::Multicast(group) => self.nodes(group).any(|(id, node)| wanted(id, node)),
            _ => false,
        };
        let groups = self.state.of_kind(Kind::Multicast).filter(|(_, value)| has_one(value));
        groups.flat_map(|(key, _)| self.record(key, None)).collect()
    }

    /// A group's own replicas, and then those of its nodes.
    pub fn replicas(self, group: &'a Multicast) -> Vec<Replica> {
        let of_nodes = self.nodes(group).flat_map(|(_, node)| {
            let ports = node.ports.iter().copied().chain(node.lags.iter().filter_map(move |&lag| self.lag_port(lag)));
            ports.map(|port| Replica::new(port, node.instance))
        });
        group.replicas.iter().cloned().chain(of_nodes).collect()
    }

    /// The port that BMv2 would pick or, if that is down, the next that is up.
    fn lag_port(self, lag: u32) -> Option<u32> {
        let Some(Value::Lag(ports)) = self.state.get(Kind::Lag.key(0, lag)) else { return None };
        let first = LAG_HASH.checked_rem(ports.len())?;
        let mut in_turn = ports[first..].iter().chain(&ports[..first]).copied();
        in_turn.find(|&port| self.liveness.is_up(port)).or(Some(ports[first]))
    }

    fn live(self, replicas: &[Replica]) -> Vec<control::Replica> {
        // Controllers know the CPU port by PSA's number, whatever the architecture.
        let is_v1model = matches!(self.state.program.program.architecture, Architecture::V1Model(_));
        let cpu_port = self.liveness.cpu_port.filter(|_| is_v1model);
        let choose = |replica: &Replica| {
            let primary = (replica.port, replica.instance);
            let mut in_turn = std::iter::once(primary).chain(replica.backups.iter().copied());
            let (port, instance) = in_turn.find(|&(port, _)| self.liveness.is_up(port)).unwrap_or(primary);
            control::Replica { port: cpu_port.filter(|_| port == PSA_PORT_CPU).unwrap_or(port), instance }
        };
        replicas.iter().map(choose).collect()
    }

    fn queues(self, key: Key) -> Op {
        // A port's rate is that of its queues together, so no single queue inherits it.
        let port = Key { id: if key.kind == Kind::QueueDepth { 0 } else { key.id }, ..key };
        let setting = [key, port, Key { object: 0, ..port }].into_iter().find_map(|key| self.state.get(key));
        let queues = key.as_queues();
        match (setting, key.kind) {
            (Some(&Value::QueueDepth(packets)), _) => Op::QueueDepth { queues, packets },
            (Some(&Value::QueueRate(packets_per_second)), _) => Op::QueueRate { queues, packets_per_second },
            (_, Kind::QueueDepth) => Op::QueueDepth { queues, packets: DEFAULT_QUEUE_DEPTH },
            _ => Op::QueueRate { queues, packets_per_second: 0 },
        }
    }

    fn cell_count(self, key: Key) -> u32 {
        self.state.array(key).map_or(0, |(_, cells)| self.state.schema().cell_count(cells))
    }

    /// The operations for all that depends on whether a port is up.
    pub fn following(self, port: u32) -> Vec<Op> {
        let has_backup = |replicas: &[Replica]| replicas.iter().any(|replica| !replica.backups.is_empty());
        let depends = |value: &Value| match value {
            Value::Group(group) => group.members.iter().any(|member| member.watch == Some(port)),
            Value::ActionSet(set) => set.actions.iter().any(|action| action.watch == Some(port)),
            Value::Lag(ports) => ports.contains(&port),
            Value::Multicast(group) => has_backup(&group.replicas),
            Value::Session(session) => has_backup(&session.replicas),
            _ => false,
        };
        let records = self.state.records().range(Kind::Group.key(0, 0)..Kind::ParserSet.key(0, 0));
        records.filter(|(_, value)| depends(value)).flat_map(|(key, _)| self.record(*key, None)).collect()
    }

    /// Everything, for a newly staged program. The counter and register arrays that it `shares` with the running
    /// program are left as packets have made them.
    pub fn fill(self, shares: impl Fn(Key) -> bool) -> impl Iterator<Item = Op> {
        let wanted = move |key: &&Key| match key.kind {
            Kind::Lag | Kind::Node | Kind::Meter => false,
            Kind::Counter | Kind::Register => !shares(**key),
            _ => true,
        };
        let records = self.state.records().keys().filter(wanted).flat_map(move |key| self.record(*key, None));
        let meters = state::arrays(self.state.schema()).filter(|(kind, ..)| *kind == Kind::Meter);
        let entries = (0..).map(TableId).zip(self.state.tables()).flat_map(|(id, table)| {
            table.occupied().filter_map(move |slot| entry_op(id, slot, table.bytes(slot), true))
        });
        records.chain(meters.flat_map(move |(_, meter, _)| self.meter(meter))).chain(entries)
    }

    /// Sets each cell exactly once, so that a shared meter whose configuration stays keeps its buckets.
    fn meter(self, meter: u32) -> Vec<Op> {
        let all = Key::cell(Kind::Meter, meter, None);
        let (mut ops, mut next) = (Vec::new(), 0);
        for (key, value) in self.state.of_object(Kind::Meter, meter) {
            if let Some(index) = key.index() {
                ops.extend(cell_op(meter, next..index, self.state.cell(all)));
                next = index + 1;
                ops.extend(cell_op(meter, index..next, value.clone()));
            }
        }
        ops.extend(cell_op(meter, next..self.cell_count(all), self.state.cell(all)));
        ops
    }
}

pub(super) fn cell_op(array: u32, cells: std::ops::Range<u32>, value: Value) -> Option<Op> {
    match value {
        _ if cells.is_empty() => None,
        Value::Counter(count) => Some(Op::Counter { counter: CounterId(array), cells, count }),
        Value::Meter(config) => Some(Op::Meter { meter: MeterId(array), cells, config }),
        Value::Register(value) => Some(Op::Register { register: RegisterId(array), cells, value }),
        _ => None,
    }
}
