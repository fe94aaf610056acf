//! A switch on a fake clock, and short ways to write programs and rules for it.

use millrace_compiler::Input;
use millrace_engine::{Backend, Collector, HEADROOM, Options, Packet, Switch, TAILROOM, Worker};
use millrace_ir::control::{Call, Command, EntryKey, Match, Op, Replica, Reply, Session, Statistics, Target};
use millrace_ir::{ActionId, Bits, Program, TableId};

pub struct Rig {
    pub switch: Switch,
    pub workers: Vec<Worker>,
    pub output: Collector,
    pub now: u64,
    received: usize,
    /// The packets that `take` has removed from `output`.
    taken: usize,
}

/// Runs a test on the JIT and on the interpreter.
pub fn on_both(program: &Program, test: impl Fn(Rig)) {
    for backend in [Backend::Jit, Backend::Interpreter] {
        println!("on {backend:?}");
        test(Rig::with_options(program.clone(), Options { backend, ..Options::default() }));
    }
}

pub fn compile(source: &str) -> Program {
    let input = Input { name: "test.p4", bytes: source.as_bytes() };
    millrace_compiler::compile(input, &Default::default()).unwrap_or_else(|errors| panic!("{errors}")).program
}

/// A v1model program whose packets start with four bytes, `hdr.h.a` to `hdr.h.d`. `ingress` and `egress` are the
/// insides of those controls, and `m.kept` is in field list 1.
pub fn v1model(ingress: &str, egress: &str) -> Program {
    v1model_with_parser("state start { packet.extract(hdr.h); transition accept; }", ingress, egress)
}

pub fn v1model_with_parser(states: &str, ingress: &str, egress: &str) -> Program {
    compile(&format!(
        "#include <v1model.p4>
        header h_t {{ bit<8> a; bit<8> b; bit<8> c; bit<8> d; }}
        header big_t {{ bit<8000> bits; }}
        struct H {{ h_t h; big_t big; }}
        struct M {{ @field_list(1) bit<8> kept; bit<8> lost; }}
        parser P(packet_in packet, out H hdr, inout M m, inout standard_metadata_t std) {{ {states} }}
        control Nothing(inout H hdr, inout M m) {{ apply {{}} }}
        control In(inout H hdr, inout M m, inout standard_metadata_t std) {{ {ingress} }}
        control Out(inout H hdr, inout M m, inout standard_metadata_t std) {{ {egress} }}
        control D(packet_out packet, in H hdr) {{ apply {{ packet.emit(hdr); }} }}
        V1Switch(P(), Nothing(), In(), Out(), Nothing(), D()) main;"
    ))
}

fn replicas(replicas: &[(u32, u16)]) -> Vec<Replica> {
    replicas.iter().map(|&(port, instance)| Replica { port, instance }).collect()
}

pub fn multicast(group: u32, to: &[(u32, u16)]) -> Op {
    Op::Multicast { group, replicas: Some(replicas(to)) }
}

pub fn session(session: u32, to: &[(u32, u16)], class_of_service: u8, truncate: u32) -> Op {
    Op::Session { session, config: Some(Session { replicas: replicas(to), group: None, class_of_service, truncate }) }
}

/// Sets or, without `args`, removes the entry of a table with one exact key. Its slot is one more than its key, and its
/// action is the table's first.
pub fn entry(program: &Program, table: &str, key: u64, args: Option<&[u64]>) -> Op {
    let schema = &program.schema;
    let index = schema.tables.iter().position(|each| each.info.name.ends_with(table)).expect("no such table");
    let action: ActionId = schema.tables[index].actions[0].action;
    let call = |args: &[u64]| {
        let args =
            schema.actions[action.index()].params.iter().zip(args).map(|(param, &arg)| Bits::new(param.width, arg));
        Target::Call(Call { action, args: args.collect() })
    };
    let fields = vec![Match::Exact(Bits::new(schema.tables[index].keys[0].field.width, key))];
    let entry = EntryKey { table: TableId::new(index), key: fields, priority: 0, slot: key as u32 + 1 };
    Op::Entry { entry, target: args.map(call), idle_timeout_ns: 0 }
}

impl Rig {
    pub fn with_options(program: Program, options: Options) -> Self {
        let (switch, workers) = Switch::new(options).unwrap();
        let mut rig = Self { switch, workers, output: Collector::default(), now: 0, received: 0, taken: 0 };
        rig.load(program, false, Vec::new());
        rig
    }

    pub fn load(&mut self, program: Program, keep_state: bool, ops: Vec<Op>) {
        for command in [Command::Stage { program: Box::new(program), keep_state }, Command::Fill(ops), Command::Commit]
        {
            self.switch.execute(command).unwrap();
        }
    }

    pub fn write(&mut self, ops: impl IntoIterator<Item = Op>) {
        self.switch.execute(Command::Write { ops: ops.into_iter().collect(), atomic: false }).unwrap();
    }

    /// Hands packets to the last worker at once.
    pub fn send_batch(&mut self, batch: &[(u32, Vec<u8>)]) {
        let mut buffers: Vec<_> =
            batch.iter().map(|(_, bytes)| [&[0; HEADROOM], &bytes[..], &[0xa5; TAILROOM]].concat()).collect();
        let packets = buffers
            .iter_mut()
            .zip(batch)
            .map(|(buffer, (port, bytes))| Packet::new(buffer, HEADROOM, bytes.len(), *port));
        self.workers.last_mut().unwrap().process(&mut packets.collect::<Vec<_>>(), self.now, &mut self.output);
        self.received += batch.len();
    }

    /// Sends one packet, and takes the output.
    pub fn send(&mut self, port: u32, bytes: &[u8]) -> Collector {
        self.send_batch(&[(port, bytes.to_vec())]);
        self.take()
    }

    pub fn take(&mut self) -> Collector {
        self.assert_accounts_balance();
        self.taken += self.output.sent.len() + self.output.dropped.len();
        std::mem::take(&mut self.output)
    }

    /// Moves the clock on, and lets the queues drain. Returns when they next will.
    pub fn advance(&mut self, nanoseconds: u64) -> Option<u64> {
        self.now += nanoseconds;
        self.switch.tick(self.now);
        self.workers.last_mut().unwrap().drain(self.now, &mut self.output)
    }

    pub fn statistics(&mut self) -> Statistics {
        let Ok(Reply::Statistics(statistics)) = self.switch.execute(Command::ReadStatistics) else {
            panic!("no statistics")
        };
        statistics
    }

    pub fn assert_accounts_balance(&mut self) {
        let statistics = self.statistics();
        let queued: usize = statistics.queues.iter().map(|queue| queue.packets as usize).sum();
        let ended = self.taken + self.output.sent.len() + self.output.dropped.len();
        assert_eq!(self.received + statistics.copies as usize, ended + queued, "packets are not accounted for");
    }
}
