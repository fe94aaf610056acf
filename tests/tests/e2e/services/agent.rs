//! The agent's life as a service: starting, reporting and reloading.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use millrace_tests::{Lab, PATIENCE, Process, Switch, example, have_tool, millrace, wait_until};
use nix::sys::signal::Signal;

use super::{configure, ctl, start, try_ctl};

#[test]
fn the_agent_needs_no_root_and_reports_to_systemd() {
    const NOBODY: u32 = 65534;
    let Some(lab) = Lab::new().filter(|_| have_tool("setpriv")) else { return };
    let _hosts = [lab.host(1), lab.host(2)];
    let group = nix::unistd::Group::from_gid(NOBODY.into()).unwrap().unwrap().name;
    configure(&lab, &format!("socket_group = '{group}'"));
    let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let expect = |state: &str| {
        let mut text = [0; 256];
        while !systemd.recv(&mut text).map(|len| String::from_utf8_lossy(&text[..len]).contains(state)).unwrap() {}
    };
    // The build directory may be closed to other users.
    fs::copy(millrace(), lab.path("millrace")).unwrap();
    ["", "notify"]
        .iter()
        .for_each(|name| fs::set_permissions(lab.path(name), fs::Permissions::from_mode(0o777)).unwrap());
    let mut command = lab.namespace.command("setpriv");
    command.args([
        &format!("--reuid={NOBODY}"),
        &format!("--regid={NOBODY}"),
        "--clear-groups",
        "--pdeathsig=keep",
        "sh",
    ]);
    command.args(["-c", "WATCHDOG_PID=$$ exec ./millrace agent --config millrace.toml"]).current_dir(lab.path(""));
    command.env("NOTIFY_SOCKET", lab.path("notify")).env("WATCHDOG_USEC", "100000");
    let _dataplane = start(&lab, "dataplane");
    let mut agent = Process::spawn(&mut command);
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().for_each(expect);
    assert_eq!(fs::metadata(lab.socket()).unwrap().permissions().mode() & 0o777, 0o660);
    ctl(&lab, "table_add destinations forward 1 => 2");

    let reload = |program: String| {
        lab.write("bridge.json", program);
        agent.signal(Signal::SIGHUP);
        ["RELOADING=1", "READY=1"].into_iter().for_each(expect);
        ctl(&lab, "show_tables\ntable_num_entries destinations")
    };
    assert!(reload("{".into()).contains("BridgeIn.sources"));
    agent.wait_for_output("the old program runs on");
    assert!(try_ctl(&lab, "reload").unwrap_err().contains("the old program runs on"));
    let tables =
        reload(fs::read_to_string(example("bridge.json")).unwrap().replace("BridgeIn.sources", "BridgeIn.seen"));
    assert!(tables.contains("BridgeIn.seen") && tables.ends_with("\n1\n"), "{tables}");
    assert!(agent.stop().success() && !Path::new(&lab.socket()).exists());
}

#[test]
fn the_metrics_show_a_dataplane_that_cannot_start() {
    let Some(lab) = Lab::new() else { return };
    let _first = lab.host(1);
    configure(&lab, "");
    let refusal = super::command(&lab, "dataplane").output().unwrap();
    let log = String::from_utf8_lossy(&refusal.stderr);
    assert!(log.contains("there is no interface p2") && !log.contains("port 1 is"), "p1 is left alone: {log}");

    let switch = Switch::new(start(&lab, "agent"), lab.namespace.clone(), lab.socket());
    wait_until("the agent is alive", || switch.get("/healthz").is_ok_and(|(status, _)| status == 200));
    assert!(!switch.is_ready() && switch.get("/metrics").unwrap().1.contains("\nmillrace_dataplane_up 0\n"));
    let _second = lab.host(2);
    let _dataplane = start(&lab, "dataplane");
    wait_until("the switch is ready", || switch.is_ready());
}

#[test]
fn a_reload_takes_the_program_that_the_configuration_names_now() {
    let Some(lab) = Lab::new() else { return };
    let common = "socket = 'ctl.sock'\ndataplane.frames = 1024\n";
    lab.write("millrace.toml", common);
    let _processes = ["dataplane", "agent"].map(|role| start(&lab, role));
    let reload = |more: &str| {
        lab.write("millrace.toml", format!("{common}{more}"));
        try_ctl(&lab, "reload")
    };
    wait_until("the agent answers", || try_ctl(&lab, "greet").is_ok());
    assert_eq!(reload("").unwrap(), "The configuration names no program\n");
    assert!(reload("prgram = 'x'").unwrap_err().contains("unknown field `prgram`"));

    let router = format!("program = '{}'\ncommands = '{}'\n", example("router.p4"), example("routes.txt"));
    assert_eq!(reload(&router).unwrap(), "The new program is running\n");
    assert_eq!(ctl(&lab, "table_num_entries ipv4_routes"), "2\n", "the commands seed a switch that had no program");
    assert_eq!(
        reload(&format!("{router}device_id = 2\nlog.level = 'warn'")).unwrap(),
        "The program's files have not changed. It takes a restart to change these settings: device_id, log\n"
    );
    let said = reload(&format!("program = '{}'", example("bridge.json"))).unwrap();
    assert!(said.starts_with("Dropped what no longer fits RouterIn.ipv4_routes: 2\n"), "{said}");
    assert!(said.ends_with("\nThe new program is running\n"), "{said}");
}

#[test]
fn ctl_tells_a_stopped_agent_from_a_stopped_switch() {
    let Some(lab) = Lab::new() else { return };
    lab.write("millrace.toml", "socket = 'ctl.sock'\ndataplane.frames = 1024");
    let [mut dataplane, mut agent] = ["dataplane", "agent"].map(|role| start(&lab, role));
    wait_until("the agent answers", || try_ctl(&lab, "greet").is_ok());
    agent.stop();
    assert!(try_ctl(&lab, "greet").unwrap_err().contains("is down, though its dataplane runs"));
    dataplane.stop();
    assert!(try_ctl(&lab, "greet").unwrap_err().contains("start one with `millrace run`"));
}
