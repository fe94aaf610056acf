//! The state directory.

use std::fs;
use std::path::Path;

use millrace_agent::store::{FORMAT_VERSION, Keep};
use tempfile::{TempDir, tempdir};

use crate::rig::{EVERYTHING, Engine, Rig, entities, repository};

/// A state directory with something of every kind, and its export.
fn filled() -> (TempDir, String) {
    let directory = tempdir().unwrap();
    let rig = Rig::start(Engine::new(), Some(directory.path())).unwrap();
    let mut program = entities();
    (program.p4info, program.cookie) = (Some(b"opaque".to_vec()), Some(42));
    rig.store.load(program, Keep::Nothing).unwrap();
    rig.run(EVERYTHING);
    rig.store.set_note("note", b"kept").unwrap();
    (directory, rig.run("export"))
}

fn refusal(directory: &Path) -> String {
    Rig::start(Engine::new(), Some(directory)).err().expect("the state is refused").to_string()
}

/// Never make this fixture anew: every release must open what the first one wrote.
#[test]
fn the_state_of_format_1_opens() {
    let (directory, fixture) = (tempdir().unwrap(), repository("agent/tests/data/format-1"));
    fs::copy(fixture.join("state.redb"), directory.path().join("state.redb")).unwrap();
    let (rig, expected) = (Rig::start(Engine::new(), Some(directory.path())).unwrap(), Rig::entities());
    expected.run(&fs::read_to_string(fixture.join("export.txt")).unwrap());
    assert_eq!(rig.run("export"), expected.run("export"));
    let program = rig.store.running().unwrap();
    assert_eq!((program.p4info.as_deref(), program.cookie), (Some(&b"opaque"[..]), Some(42)));
    assert_eq!(rig.store.note("note").unwrap(), b"kept");
    assert_eq!(rig.ports(8, 3, [10, 0, 0, 5]), [5, 12, 13]);
}

#[test]
fn counters_and_registers_are_refilled_only_into_a_fresh_dataplane() {
    let (directory, _) = filled();
    let rig = Rig::start(Engine::new(), Some(directory.path())).unwrap();
    let reads = "counter_read port_packets 500\nregister_read last_source 500";
    assert_eq!(rig.run(reads), "port_packets[500]= (300 bytes, 3 packets)\nlast_source[500]= 170\n");
    rig.send(500, 2, [0; 4]);
    rig.store.close();
    let rig = Rig::start(rig.engine, Some(directory.path())).unwrap();
    assert_eq!(rig.run(reads), "port_packets[500]= (364 bytes, 4 packets)\nlast_source[500]= 1\n");
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let (directory, _) = filled();
    let database = redb::Database::open(directory.path().join("state.redb")).unwrap();
    let (transaction, newer) = (database.begin_write().unwrap(), (FORMAT_VERSION + 1).to_string());
    let meta = redb::TableDefinition::<&[u8], &[u8]>::new("meta");
    transaction.open_table(meta).unwrap().insert(&b"version"[..], newer.as_bytes()).unwrap();
    transaction.commit().unwrap();
    drop(database);
    assert!(refusal(directory.path()).contains(&format!("format version {newer}, from a newer release")));
}

#[test]
fn a_damaged_store_is_reported_and_kept() {
    let (directory, exported) = filled();
    let path = directory.path().join("state.redb");
    let whole = fs::read(&path).unwrap();
    let mut damaged =
        vec![Vec::new(), b"not a database".to_vec(), whole[..whole.len() / 2].to_vec(), vec![0; whole.len()]];
    let always_noticed = damaged.len();
    let (mut random, used) = (fastrand::Rng::with_seed(4), Vec::from_iter((0..whole.len()).filter(|&i| whole[i] != 0)));
    for i in 0..40 {
        let place = used[random.usize(..if i < 10 { 100 } else { used.len() })];
        damaged.push(whole.clone());
        damaged.last_mut().unwrap()[place] ^= 1 << random.u8(..8);
    }
    let mut refused = 0;
    for (i, bytes) in damaged.iter().enumerate() {
        fs::write(&path, bytes).unwrap();
        match Rig::start(Engine::new(), Some(directory.path())) {
            // The bit was in a page that is not in use.
            Ok(rig) => assert!(i >= always_noticed && rig.run("export") == exported, "case {i} was misread"),
            Err(error) => {
                assert!(error.message.contains("damaged") && error.message.contains("was kept"), "case {i}: {error}");
                assert!(fs::read(&path).unwrap() == *bytes, "case {i} changed the file");
                refused += 1;
            }
        }
    }
    assert!(refused > always_noticed + 10, "{refused}");
}

#[test]
fn one_directory_serves_one_agent() {
    let (directory, _) = filled();
    let _first = Rig::start(Engine::new(), Some(directory.path())).unwrap();
    assert!(refusal(directory.path()).contains("another agent is using it"));
}

#[test]
fn writers_side_by_side_are_all_on_disk() {
    let directory = tempdir().unwrap();
    let rig = Rig::with(entities(), Some(directory.path()));
    std::thread::scope(|scope| {
        for (writer, rig) in (0..8).zip([&rig; 8]) {
            scope.spawn(move || {
                for mac in (0..25).map(|i| writer * 100 + i) {
                    rig.run(&format!("table_add sources NoAction {mac} =>"));
                    rig.refusal(&format!("table_add sources NoAction {} =>\nnonsense", mac + 50));
                }
            });
        }
    });
    // A copy of the open file is what a crash would leave.
    let copy = tempdir().unwrap();
    fs::copy(directory.path().join("state.redb"), copy.path().join("state.redb")).unwrap();
    let restarted = Rig::start(Engine::new(), Some(copy.path())).unwrap();
    assert_eq!(restarted.run("table_num_entries sources\nexport"), format!("200\n{}", rig.run("export")));
}
