//! What the log says during a long load.

use std::sync::Once;
use std::time::Duration;
use std::{fs, thread};

use millrace_agent::commands;
use millrace_agent::store::{self, Keep, Link, Loaded, Store};
use millrace_ir::control::{Command, Reply};

use crate::rig::repository;

/// A dataplane that takes longer over its first entries than the log stays silent.
struct Slow(Once);

impl Link for Slow {
    fn execute(&self, command: Command) -> store::Result<Reply> {
        if matches!(command, Command::Fill(ops) if ops.len() > 1000) {
            self.0.call_once(|| thread::sleep(Duration::from_secs(2)));
        }
        Ok(Reply::Done)
    }
}

#[test]
fn a_slow_refill_says_how_far_it_is() {
    let store = Store::new(Slow(Once::new()));
    store.load(Loaded::compile(fs::read(repository("examples/bridge.json")).unwrap()).unwrap(), Keep::Nothing).unwrap();
    let script: String = (0..13_000).map(|mac| format!("table_add destinations forward {mac} => 1\n")).collect();
    commands::run(&store, "script", &script).unwrap();

    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_ansi(false).with_writer(log.reopen().unwrap()).finish();
    tracing::subscriber::with_default(subscriber, || store.refill(false)).unwrap();
    let log = fs::read_to_string(log.path()).unwrap();
    assert!(log.contains("filling the dataplane done=12288"), "{log}");
}
