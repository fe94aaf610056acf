//! Each mistake gets one clear message that says what to do.

use millrace_tests::{Lab, Process, example, have_tool, millrace};

use super::rig::*;

#[track_caller]
fn assert_one_error(output: &str, expected: &[&str]) {
    assert!(expected.iter().all(|text| output.contains(text)), "expected {expected:?} in:\n{output}");
    assert_eq!(output.to_lowercase().matches("error:").count(), 1, "{output}");
}

#[test]
fn a_port_that_cannot_be_attached_is_explained_and_nothing_is_left_behind() {
    let Some(lab) = Lab::new() else { return };
    let (_host, program) = (lab.host(1), example("router.json"));
    let zero_copy = lab.write("millrace.toml", "ports = [{ number = 1, interface = 'p1', mode = 'zero-copy' }]");
    let cases: [(&[&str], &[&str]); 5] = [
        (&["-i1@p1", "-i2@p9"], &["there is no interface p9", "choose from p1"]),
        (&["-i1@lo"], &["lo is not an Ethernet interface"]),
        (&["-i1@tap:p1"], &["p1 exists, and is not a TAP device"]),
        (&["-i1@p1", "--cores", "1000"], &["no core 1000"]),
        (&["--config", &zero_copy], &["cannot do zero-copy", "mode to auto"]),
    ];
    for (arguments, expected) in cases {
        assert_one_error(&lab.refused(&[&[program.as_str()], arguments].concat()), expected);
        let link = lab.namespace.sh("ip -details link show p1");
        assert!(link.contains("promiscuity 0") && !link.contains("xdp"), "{link}");
    }
}

#[test]
fn a_port_that_has_an_xdp_program_is_left_to_its_owner() {
    let Some(router) = Router::new(2) else { return };
    let socket = router.lab.path("second.sock");
    let mut second = Process::spawn(&mut router.lab.millrace(&["run", "-i1@p1", "--socket", &socket]));
    assert_eq!(second.wait().code(), Some(1));
    assert_one_error(&second.output(), &["p1 already has an XDP program", "ip link set dev p1 xdp off"]);
    router.check(1, 2, 18);
}

#[test]
fn a_missing_privilege_is_named() {
    let Some(lab) = Lab::new().filter(|_| have_tool("setpriv")) else { return };
    let _host = lab.host(1);
    let mut command = lab.namespace.command("setpriv");
    command.args(["--bounding-set", "-bpf,-net_raw"]).arg(millrace()).args([
        "run",
        "-i1@p1",
        "--socket",
        &lab.socket(),
    ]);
    let mut process = Process::spawn(&mut command);
    assert_eq!(process.wait().code(), Some(1));
    assert_one_error(&process.output(), &["CAP_NET_RAW, CAP_BPF", "sudo"]);
}

#[test]
fn a_bad_program_or_commands_file_names_its_line() {
    let Some(lab) = Lab::new() else { return };
    let _host = lab.host(1);
    let broken = lab.write("broken.json", "{\n  \"header_types\": [\n  oops");
    assert_one_error(&lab.refused(&[&broken, "-i1@p1"]), &["broken.json", "3"]);
    let commands = lab.write("routes.txt", routes() + "tabel_add next_hops drop 9 =>\n");
    let output = lab.refused(&[&example("router.json"), "-i1@p1", "--commands", &commands]);
    assert_one_error(&output, &["routes.txt:11", "table_add"]);
}
