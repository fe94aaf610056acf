//! Long runs: nothing is lost, the accounts balance, and memory stays flat.

use std::time::{Duration, Instant};

use millrace_ir::DropReason;
use millrace_proto::v1::p4_runtime_client::P4RuntimeClient;
use millrace_proto::v1::{MasterArbitrationUpdate, StreamMessageRequest, Uint128, stream_message_request};
use millrace_tests::packet::{self, BROADCAST};
use millrace_tests::{Lab, Switch, Wire, example, wait_until};
use nix::sys::signal::{Signal, kill};
use tokio_stream::StreamExt;

use super::rig::*;

/// What the allocators may keep, or queues that were not yet full may take, without its being a leak.
const SLACK_BYTES: u64 = 6 << 20;

#[track_caller]
fn assert_flat(switch: &Switch, warm: u64) {
    let now = switch.private_bytes();
    println!("private memory went from {} to {} KiB", warm >> 10, now >> 10);
    assert!(now < warm + SLACK_BYTES, "memory grew from {warm} to {now} bytes");
}

#[test]
fn program_swaps_and_agent_restarts_lose_and_reorder_nothing() {
    let state = tempfile::tempdir().unwrap();
    let Some(router) = Router::with(2, "", &["--state-dir", state.path().to_str().unwrap()]) else { return };
    let switch = &router.switch;
    // Two programs that differ, but have the same tables.
    let other = router
        .lab
        .write("other.json", std::fs::read_to_string(example("router.json")).unwrap().replace("65536", "32768"));
    let programs = [other, example("router.json")];
    let mut warm = 0;
    router.beside_flow(1, 2, || {
        for round in 0..20 {
            let agent = switch.child("agent");
            kill(agent, if round % 2 == 0 { Signal::SIGKILL } else { Signal::SIGTERM }).unwrap();
            wait_until("a new agent serves", || {
                switch.child("agent") != agent && switch.try_ctl("show_ports").status.success()
            });
            for swap in 5 * round..5 * round + 5 {
                switch.ctl(&format!("load_program {}", programs[swap % 2]));
            }
            if round == 3 {
                warm = switch.private_bytes();
            }
        }
    });
    assert_flat(switch, warm);
    assert_eq!(balanced(&router.lab).drops.iter().sum::<u64>(), 0);
}

/// Becomes the primary controller, and then never reads again: its runtime runs only inside `block_on`.
fn stalled_controller(lab: &Lab) -> impl Sized + use<> {
    lab.namespace.enter(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let arbitration =
            MasterArbitrationUpdate { election_id: Some(Uint128 { high: 0, low: 1 }), ..Default::default() };
        let request = StreamMessageRequest { update: Some(stream_message_request::Update::Arbitration(arbitration)) };
        let stream = runtime.block_on(async {
            let mut client = P4RuntimeClient::connect("http://127.0.0.1:9559").await.unwrap();
            let requests = tokio_stream::once(request).chain(tokio_stream::pending());
            let mut stream = client.stream_channel(requests).await.unwrap().into_inner();
            stream.message().await.unwrap().expect("the answer to the arbitration");
            stream
        });
        (stream, runtime)
    })
}

/// Sends packet-in until every queue between the worker and a stalled controller has overflowed.
fn fill_the_way_to_the_controller(lab: &Lab, switch: &Switch, source: &Wire) {
    let (agent, punted) = (switch.child("agent"), packet::ethernet(BROADCAST, [2; 6], 0x88cc, &[0; 9000]));
    let burst = || (0..100).for_each(|_| source.send(&punted));
    wait_until("the controller's queue overflows", || {
        burst();
        switch.metrics().sum("millrace_p4runtime_stream_losses_total", &[("reason", "queue_full")]) > 0
    });
    kill(agent, Signal::SIGSTOP).unwrap();
    statistics_when(lab, "packet-in backs up", |all| {
        burst();
        drops(all, DropReason::CpuFull) > 0
    });
    kill(agent, Signal::SIGCONT).unwrap();
}

/// A frame that `examples/entities.p4` forwards, floods, mirrors or punts, often damaged or cut short.
fn random_frame(random: &mut fastrand::Rng) -> Vec<u8> {
    let longest = if random.u8(..16) == 0 { 8900 } else { 1400 };
    let mut frame = datagram(1, random.u8(2..6), &vec![random.u8(..); random.usize(..longest)]);
    frame[..6].copy_from_slice(&[0, 0, 0, 0, 0, random.u8(2..6)]);
    frame[12..14]
        .copy_from_slice(&[0x0800_u16, 0x0800, 0x88cc, 0x88b5, random.u16(..)][random.usize(..5)].to_be_bytes());
    random.fill(&mut frame[8..12]);
    if random.u8(..4) == 0 {
        random.fill(&mut frame[14..42]);
    }
    if random.u8(..4) == 0 {
        frame.truncate(random.usize(14..60));
    }
    frame
}

/// A few seconds long, unless `MILLRACE_SOAK_SECONDS` says otherwise.
#[test]
fn a_soak_keeps_the_accounts_balanced_and_memory_flat() {
    let seconds = std::env::var("MILLRACE_SOAK_SECONDS").map_or(6, |seconds| seconds.parse().unwrap());
    let Some((lab, cores)) = Lab::new().zip(two_cores()) else { return };
    let hosts = [lab.host_with(1, "mtu 9000"), lab.host_with(2, "mtu 9000"), lab.host(3)];
    let commands = "mc_mgrp_create 1\nmc_node_create 9 2 3\nmc_node_associate 1 0\nmirroring_add 5 3\n\
                    table_add bridge forward 00:00:00:00:00:02 => 2\ntable_add bridge multicast 00:00:00:00:00:03 => 1\n\
                    table_add bridge forward 00:00:00:00:00:04 => 4\n\
                    table_add acl punt 0&&&0 0x88cc&&&0xffff 0->9999 => 3 1\n\
                    table_add acl mirror 0&&&0 0x88b5&&&0xffff 0->9999 => 5 0 2";
    let arguments = ["--cpu-port", "255", "--cores", &cores];
    let switch = start(&lab, "entities.json", 3, commands, &arguments);
    let (source, mut controller) = (hosts[0].wire(), stalled_controller(&lab));
    fill_the_way_to_the_controller(&lab, &switch, &source);
    let warm = switch.private_bytes();

    let (mut frames, mut entries) = (fastrand::Rng::with_seed(1), fastrand::Rng::with_seed(2));
    let churn = || {
        let (start, mut connected) = (Instant::now(), Instant::now());
        while start.elapsed().as_secs() < seconds {
            let add = |_| format!("table_add sources NoAction {} =>\n", entries.u64(1 << 40..1 << 47));
            switch.ctl(&("table_clear sources\n".to_owned() + &String::from_iter((0..50).map(add))));
            std::thread::sleep(Duration::from_millis(200));
            // The agent gives up on a controller that stays silent for long, so another takes its place.
            if connected.elapsed() > Duration::from_secs(45) {
                drop(controller);
                wait_until("the stream has closed", || switch.metrics().sum("millrace_p4runtime_streams", &[]) == 0);
                (controller, connected) = (stalled_controller(&lab), Instant::now());
            }
        }
    };
    beside_load(&source, || random_frame(&mut frames), churn);
    let all = balanced(&lab);
    println!("received {}, sent {}, dropped {:?}", all.received, all.sent, all.drops);
    assert!([DropReason::Ingress, DropReason::Mtu, DropReason::NoPort].iter().all(|&reason| drops(&all, reason) > 0));
    assert_flat(&switch, warm);
}
