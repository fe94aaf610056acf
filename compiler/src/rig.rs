//! Runs a program on packets, for the tests of the front ends. The JIT and the interpreter must agree.

use millrace_engine::{Backend, Collector, Options, Switch, Worker};
use millrace_ir::control::{Call, Command, EntryKey, Match, Notice, Op, Replica, Session, Target};
use millrace_ir::schema::Field;
use millrace_ir::{ActionId, Bits, DropReason, Program, TableId};

use crate::Input;

pub fn compile_with(text: &str, options: &crate::Options) -> Result<Program, String> {
    let compiled = crate::compile(Input { name: "test", bytes: text.as_bytes() }, options);
    compiled.map(|compiled| compiled.program).map_err(|errors| errors.to_string())
}

#[track_caller]
pub fn compile(text: &str) -> Program {
    compile_with(text, &crate::Options::default()).unwrap_or_else(|errors| panic!("{errors}"))
}

/// Checks that a program is refused with a message that has all these parts.
#[track_caller]
pub fn refused(text: &str, parts: &[&str]) {
    let message = compile_with(text, &crate::Options::default()).err().unwrap_or_else(|| panic!("accepted: {parts:?}"));
    assert!(parts.iter().all(|part| message.contains(part)), "expected {parts:?} in:\n{message}");
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub sent: Vec<(u32, Vec<u8>)>,
    pub dropped: Vec<DropReason>,
    pub notices: Vec<Notice>,
}

pub struct Rig {
    pub program: Program,
    switches: [(Switch, Worker); 2],
    entries: u32,
}

impl Rig {
    #[track_caller]
    pub fn new(text: &str) -> Self {
        Self::of(compile(text))
    }

    pub fn of(program: Program) -> Self {
        let switches = [Backend::Jit, Backend::Interpreter].map(|backend| {
            let (mut switch, mut workers) = Switch::new(Options { backend, ..Options::default() }).unwrap();
            switch.execute(Command::Stage { program: program.clone().into(), keep_state: false }).unwrap();
            switch.execute(Command::Commit).unwrap();
            (switch, workers.remove(0))
        });
        let mut rig = Self { program, switches, entries: 0 };
        for (table, declared) in rig.program.schema.tables.clone().into_iter().enumerate() {
            declared.entries.into_iter().for_each(|entry| rig.insert(table, entry.key, entry.priority, entry.call));
        }
        rig
    }

    pub fn write(&mut self, op: Op) {
        for (switch, _) in &mut self.switches {
            switch.execute(Command::Write { ops: vec![op.clone()], atomic: false }).unwrap();
        }
    }

    /// Adds an entry whose key is exact.
    pub fn add(&mut self, table: &str, key: &[u64], action: &str, args: &[u64]) {
        let schema = &self.program.schema;
        let table = schema.tables.iter().position(|each| each.info.name == table).unwrap();
        let action = schema.actions.iter().position(|each| each.info.name == action).unwrap();
        let bits = |(field, &value): (&Field, &u64)| Bits::new(field.width, value);
        let key = schema.tables[table].keys.iter().map(|key| &key.field).zip(key).map(bits).map(Match::Exact).collect();
        let args = schema.actions[action].params.iter().zip(args).map(bits).collect();
        self.insert(table, key, 0, Call { action: ActionId::new(action), args });
    }

    fn insert(&mut self, table: usize, key: Vec<Match>, priority: u32, call: Call) {
        self.entries += 1;
        let entry = EntryKey { table: TableId::new(table), key, priority, slot: self.entries };
        self.write(Op::Entry { entry, target: Some(Target::Call(call)), idle_timeout_ns: 0 });
    }

    /// Makes a clone session that sends to one port.
    pub fn mirror(&mut self, session: u32, port: u32) {
        let config = Session { replicas: vec![Replica { port, instance: 0 }], ..Session::default() };
        self.write(Op::Session { session, config: Some(config) });
    }

    /// Sends a packet in on port 1.
    #[track_caller]
    pub fn send(&mut self, bytes: &[u8]) -> Outcome {
        let [compiled, interpreted] = self.switches.each_mut().map(|(switch, worker)| {
            let mut sink = Collector::default();
            worker.process_bytes(1, bytes, 0, &mut sink);
            let notices = sink.notices.iter().filter_map(|words| switch.notice(words)).collect();
            Outcome { sent: sink.sent, dropped: sink.dropped, notices }
        });
        assert_eq!(compiled, interpreted);
        compiled
    }

    /// The bytes of the one packet that comes out.
    #[track_caller]
    pub fn rewrite(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut outcome = self.send(bytes);
        assert_eq!(outcome.sent.len(), 1, "{outcome:?}");
        outcome.sent.remove(0).1
    }
}
