//! State that survives crashes, restarts and a full disk.

use std::fs;
use std::io::Write;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use millrace_tests::{Lab, Process, Wire, example, have_tool, packet, wait_until};
use nix::sys::signal::Signal;

use super::{configure, ctl, start, try_ctl, wait_for_switch};

/// The port that a frame from host 1 to this address leaves on. The wires are those of hosts 1 and 2.
fn forwarded(wires: &[Wire; 2], address: u8, tag: u32) -> usize {
    let frame = packet::ethernet([2, 0, 0, 0, 0, address], [2; 6], 0x88b5, &tag.to_be_bytes().repeat(12));
    let mut port = None;
    wait_until("the frame comes out", || {
        wires[0].try_send(&frame);
        port = wires.iter().position(|wire| wire.drain().contains(&frame));
        port.is_some()
    });
    port.unwrap() + 1
}

/// Makes numbered batches. Each adds an entry of its own, and turns all the writer's destinations to the other port.
struct Writer {
    id: u32,
    /// The last batch that was acknowledged.
    done: u32,
}

const WRITERS: u32 = 2;
/// For each writer. Together they span several pages of the stored format.
const DESTINATIONS: u32 = 40;

impl Writer {
    fn destinations(&self) -> impl Iterator<Item = u32> {
        (self.id..WRITERS * DESTINATIONS).step_by(WRITERS as usize)
    }

    fn port(batch: u32) -> u32 {
        1 + batch % 2
    }

    fn write_until(&mut self, lab: &Lab, stop: &AtomicBool) {
        while !stop.load(Ordering::Relaxed) {
            let (batch, id) = (self.done + 1, self.id);
            let turn = |handle| format!("table_modify destinations forward {handle} {}\n", Self::port(batch));
            let script = self.destinations().map(turn).collect::<String>();
            if try_ctl(lab, &format!("{script}table_add sources NoAction 0xa{id}{batch:010x} =>")).is_err() {
                return;
            }
            self.done = batch;
        }
    }

    /// Everything acknowledged is there, and of the batch that was under way either all or nothing.
    fn check(&mut self, lab: &Lab, wires: &[Wire; 2], round: u32) {
        let has =
            |batch: u32| try_ctl(lab, &format!("table_dump_entry_from_key sources 0xa{}{batch:010x}", self.id)).is_ok();
        assert!(self.done == 0 || has(self.done), "round {round}: batch {} was acknowledged, and is gone", self.done);
        self.done += u32::from(has(self.done + 1));
        let port = Self::port(self.done);
        let dumps: String =
            self.destinations().map(|handle| format!("table_dump_entry destinations {handle}\n")).collect();
        let turned = ctl(lab, &dumps).matches(&format!("forward - {port:04x}")).count();
        assert_eq!(turned, DESTINATIONS as usize, "round {round}: a batch is half applied");
        for address in [self.destinations().next(), self.destinations().last()].into_iter().flatten() {
            assert_eq!(forwarded(wires, address as u8, round), port as usize, "round {round}: the dataplane disagrees");
        }
    }
}

#[test]
fn kills_during_writes_lose_nothing_acknowledged_and_split_no_batch() {
    let Some(lab) = Lab::new() else { return };
    let hosts = [lab.host(1), lab.host(2)];
    let wires = [hosts[0].wire(), hosts[1].wire()];
    // The example never sends a frame back out of the port it came in on; here both ports must show.
    let add = |address| format!("table_add destinations forward 02:00:00:00:00:{address:02x} => 1\n");
    lab.write("commands.txt", (0..WRITERS * DESTINATIONS).map(add).collect::<String>());
    configure(&lab, "commands = 'commands.txt'");
    let mut program: serde_json::Value = serde_json::from_slice(&fs::read(example("bridge.json")).unwrap()).unwrap();
    program["pipelines"][1]["init_table"] = serde_json::Value::Null;
    lab.write("bridge.json", program.to_string());

    let roles = ["dataplane", "agent"];
    let (mut processes, mut random) = (roles.map(|role| start(&lab, role)), fastrand::Rng::with_seed(7));
    let mut writers: Vec<Writer> = (0..WRITERS).map(|id| Writer { id, done: 0 }).collect();
    wait_for_switch(&lab);
    for round in 0..200 {
        let (victims, stop) = ([&[0][..], &[1], &[1], &[0, 1], &[1, 0]][random.usize(..5)], AtomicBool::new(false));
        thread::scope(|scope| {
            writers.iter_mut().for_each(|writer| _ = scope.spawn(|| writer.write_until(&lab, &stop)));
            thread::sleep(Duration::from_micros(random.u64(..30_000)));
            victims.iter().for_each(|&victim| processes[victim].signal(Signal::SIGKILL));
            victims.iter().for_each(|&victim| _ = processes[victim].wait());
            stop.store(true, Ordering::Relaxed);
        });
        victims.iter().for_each(|&victim| processes[victim] = start(&lab, roles[victim]));
        wait_for_switch(&lab);
        writers.iter_mut().for_each(|writer| writer.check(&lab, &wires, round));
        let batches: u32 = writers.iter().map(|writer| writer.done).sum();
        assert_eq!(ctl(&lab, "table_num_entries sources"), format!("{batches}\n"), "round {round}");
    }
    assert!(writers.iter().all(|writer| writer.done > 20), "too few writes were made to show anything");
}

#[test]
fn a_full_disk_fails_the_write_and_forwarding_goes_on() {
    let Some(lab) = Lab::new().filter(|_| have_tool("unshare")) else { return };
    let hosts = [lab.host(1), lab.host(2)];
    let wires = [hosts[0].wire(), hosts[1].wire()];
    configure(&lab, "");
    fs::create_dir(lab.path("state")).unwrap();
    // The small disk is mounted in a namespace that ends with this process, and is reached through its root.
    let script = "mount -t tmpfs -o size=8m small \"$0\" && echo mounted && exec sleep 600";
    let disk = Process::spawn(Command::new("unshare").args(["--mount", "sh", "-c", script, &lab.path("state")]));
    disk.wait_for_output("mounted");
    let state = format!("/proc/{}/root{}", disk.pid(), lab.path("state"));
    let config = fs::read_to_string(lab.path("millrace.toml")).unwrap();
    lab.write("millrace.toml", config.replace("'state'", &format!("'{state}'")));
    let (_dataplane, mut agent) = (start(&lab, "dataplane"), start(&lab, "agent"));
    wait_for_switch(&lab);
    ctl(&lab, "table_add destinations forward 02:00:00:00:00:07 => 2");

    let mut ballast = fs::File::create(format!("{state}/ballast")).unwrap();
    while ballast.write_all(&[1; 4096]).is_ok() {}
    let entries: String = (0..20_000).map(|address| format!("table_add sources NoAction {address} =>\n")).collect();
    let large = format!("table_delete destinations 0\n{entries}");
    for attempt in 0..2 {
        let error = try_ctl(&lab, &large).unwrap_err();
        assert!(error.contains("nothing was changed") && error.contains("the disk is full"), "{error}");
        assert_eq!(ctl(&lab, "table_num_entries sources\ntable_num_entries destinations"), "0\n1\n");
        assert_eq!(forwarded(&wires, 7, attempt), 2);
    }

    ballast.set_len(0).unwrap();
    ctl(&lab, &entries);
    agent.kill();
    let _agent = start(&lab, "agent");
    wait_for_switch(&lab);
    assert_eq!(ctl(&lab, "table_num_entries sources\ntable_num_entries destinations"), "20000\n1\n");
}

#[test]
fn ports_and_programs_from_ctl_outlast_both_processes() {
    let Some(lab) = Lab::new() else { return };
    let _hosts = [lab.host(1), lab.host(2), lab.host(3)];
    configure(&lab, "");
    let mut processes = ["dataplane", "agent"].map(|role| start(&lab, role));
    wait_for_switch(&lab);
    let error = try_ctl(&lab, "mc_mgrp_create 9\nport_add p3 3\nport_add missing 4").unwrap_err();
    assert!(error.contains("missing") && !ctl(&lab, "show_ports\nexport").contains(['3', '9']), "{error}");

    let (router, saved, exported) = (example("router.json"), lab.path("saved.json"), lab.path("export.txt"));
    let swap = format!("load_new_config_file {router}\ntable_add ipv4_routes route 10.0.0.0/8 => 1\nswap_configs");
    ctl(&lab, &format!("port_add p3 3\nport_pass 1 0x88cc\n{swap}\nserialize_state {exported}"));
    processes.iter_mut().for_each(|process| _ = process.kill());
    let _processes = ["agent", "dataplane"].map(|role| start(&lab, role));
    wait_until("the agent answers", || try_ctl(&lab, &format!("write_config_to_file {saved}")).is_ok());
    assert_eq!(fs::read(saved).unwrap(), fs::read(router).unwrap());
    let (export, ports) = (ctl(&lab, "export"), ctl(&lab, "show_ports"));
    assert!(export.contains("10.0.0.0/8") && export == fs::read_to_string(exported).unwrap(), "{export}");
    assert!(ports.contains("p3") && ports.contains("pass=0x88cc"), "{ports}");
    let dropped =
        ctl(&lab, &format!("load_program {} --p4info {}", example("bridge.json"), example("bridge.p4info.txtpb")));
    assert!(dropped.starts_with("Dropped what no longer fits RouterIn.ipv4_routes: 1\n"), "{dropped}");
}

#[test]
fn a_damaged_store_stops_the_start() {
    let Some(lab) = Lab::new() else { return };
    fs::create_dir(lab.path("state")).unwrap();
    let file = lab.write("state/state.redb", "scribble");
    let output = lab.refused(&[&example("bridge.json"), "--state-dir", &lab.path("state")]);
    assert!(output.contains(&file) && output.contains("it is damaged"), "{output}");
    assert_eq!(fs::read(file).unwrap(), b"scribble");
}
