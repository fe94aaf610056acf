//! Workers allocate nothing while they forward. The whole dataplane runs in this process, under a counting allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};

use millrace_ir::control::{Call, Command, EntryKey, Match, Op, Replica, Target};
use millrace_ir::{ActionId, Bits, TableId};
use millrace_protocol::{Client, Config, PortConfig, Tap};
use millrace_tests::packet::{self, BROADCAST};
use millrace_tests::{Host, Lab, example, wait_until};

static BY_WORKERS: AtomicU64 = AtomicU64::new(0);

struct Counting;

fn count() {
    let mut name = [0_u8; 16];
    // SAFETY: the kernel writes the thread's name, which has 16 bytes at most.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    BY_WORKERS.fetch_add(name.starts_with(b"worker-").into(), Ordering::Relaxed);
}

// SAFETY: it passes everything on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Loads the bridge. It knows host 2, and floods the rest to ports 1 to 3 and the CPU port.
fn load_bridge(client: &mut Client) {
    let bytes = std::fs::read(example("bridge.json")).unwrap();
    let input = millrace_compiler::Input { name: "bridge.json", bytes: &bytes };
    let program = Box::new(millrace_compiler::compile(input, &Default::default()).unwrap().program);
    let table = program.schema.tables.iter().position(|table| table.info.name.ends_with("destinations")).unwrap();
    let action = program.schema.actions.iter().position(|action| action.info.name.ends_with("forward")).unwrap();
    let replicas = Some([1, 2, 3, 255].map(|port| Replica { port, instance: 0 }).to_vec());
    let key = vec![Match::Exact(Bits::new(48, 2))];
    let entry = EntryKey { table: TableId(table as u32), key, priority: 0, slot: 1 };
    let target = Some(Target::Call(Call { action: ActionId(action as u32), args: vec![Bits::new(9, 2)] }));
    let fill = vec![Op::Multicast { group: 1, replicas }, Op::Entry { entry, target, idle_timeout_ns: 0 }];
    for command in [Command::Stage { program, keep_state: false }, Command::Fill(fill), Command::Commit] {
        client.engine(command).unwrap();
    }
}

#[test]
fn workers_allocate_nothing_per_packet() {
    let Some(lab) = Lab::new() else { return };
    let hosts = [lab.host_with(1, "mtu 9000"), lab.host_with(2, "mtu 9000"), lab.host(3)];
    let ports = Vec::from_iter((1..=3).map(|number| PortConfig::new(number, format!("p{number}"))));
    let mut config = Config { socket: lab.socket().into(), cpu_port: Some(255), ports, ..Config::default() };
    config.dataplane.cores = millrace_dataplane::host::cores::allowed().into_iter().take(2).collect();
    let (path, namespace) = (config.dataplane_socket(), lab.namespace.clone());
    let (stop, _running) = std::io::pipe().unwrap();
    std::thread::spawn(move || namespace.enter(|| millrace_dataplane::run(config, stop.as_fd())).unwrap());
    wait_until("the dataplane listens", || Client::connect(&path).is_ok());
    let connect = || Client::connect(&path).unwrap();

    let mut client = connect();
    load_bridge(&mut client);
    let _events = connect().subscribe().unwrap();
    let tap = Tap { port: None, received: true, sent: true, dropped: true, explain: false, per_second: 100 };
    let _captures = connect().tap(tap).unwrap();
    // Errands allocate, and a worker that has slept since is done with the last of them.
    let workers = client.statistics().unwrap().workers;
    wait_until("the workers have slept", || {
        client.statistics().unwrap().workers.iter().zip(&workers).all(|(now, then)| now.sleeps > then.sleeps)
    });
    let before = BY_WORKERS.load(Ordering::Relaxed);
    assert!(before > 0, "the allocator does not see the workers");

    // In place, copied, handed between workers, jumbo, past an MTU, dropped, to the CPU and from it, with digests.
    let wires = hosts.each_ref().map(Host::wire);
    let frame = |destination, len| packet::ethernet(destination, hosts[0].mac(), 0x88b5, &vec![0; len]);
    let (unicast, flooded) = (frame(hosts[1].mac(), 50), frame(BROADCAST, 50));
    for _ in 0..100 {
        (0..20).for_each(|_| wires[2].send(&unicast));
        [&unicast, &flooded, &frame(hosts[1].mac(), 9000), &frame(BROADCAST, 9000)]
            .iter()
            .for_each(|frame| wires[0].send(frame));
        client.packet_out(unicast.clone()).unwrap();
        (0..25).for_each(|_| drop(wires[1].receive()));
    }
    assert_eq!(BY_WORKERS.load(Ordering::Relaxed), before);
}
