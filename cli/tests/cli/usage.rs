//! Exit statuses, messages, and the commands that only print.

use std::fs;

use crate::{ARRIVING, Desk};

#[test]
fn wrong_usage_exits_with_2() {
    let desk = Desk::new();
    for (line, expected) in [
        ("", "Usage"),
        ("complie router.json", "compile"),
        ("trace router.json --port 1", "--hex"),
        ("trace router.json --port 1 --hex 0g", "not a hex digit"),
        ("replay router.json -i in.pcap --out out", "PORT@FILE"),
        ("compile router.json -o both --p4info both", "the same file"),
        ("doctor --cores 0,0", "listed twice"),
        ("run -i eth0", "1@eth0"),
        ("run -i 1@a -i 1@b", "port 1 is already a"),
        ("run --cores 3-1", "2,4-7"),
        ("run --metrics-addr 9560", "HOST:PORT"),
        ("simple-switch-grpc -i 1@a", "--no-p4"),
        ("simple-switch-grpc --no-p4 -- --grpc-server-ssl", "--grpc-server-cert"),
        ("simple-switch-grpc --no-p4 --grpc-server-addr 127.0.0.1:1", "--grpc-server-addr goes after `--`"),
        ("simple-switch-grpc --no-p4 --cpu-port=255", "--cpu-port goes after `--`"),
        ("test psa_monitor.stf psa_monitor.p4", "comes first: millrace test psa_monitor.p4 psa_monitor.stf"),
        ("ctl show_ports --socket", "needs a PATH"),
        ("ctl --socket a show_ports --socket b", "twice"),
    ] {
        desk.run(line).says(2, &[expected]);
    }
}

#[test]
fn a_refusal_exits_with_1_and_names_the_file() {
    let desk = Desk::new();
    desk.write("cut.json", &fs::read(desk.path("router.json")).unwrap()[..500]);
    desk.write("bad.txt", "\ntable_ad x");
    desk.write("bad.toml", "porgram = 'x'");
    for (line, expected) in [
        ("compile none.p4", "cannot read none.p4: No such file or directory\n"),
        ("compile .", "cannot read ."),
        ("compile cut.json", "cut.json"),
        ("compile router.json -o router.json", "would overwrite the input"),
        ("trace router.json --port 1 --hex 00 --commands bad.txt", "bad.txt:2"),
        ("run none.p4", "none.p4"),
        ("agent --config bad.toml", "porgram"),
        ("ctl --socket none.sock show_ports", "none.sock"),
        ("top --socket none.sock", "none.sock"),
        ("doctor no-such-nic", "no such interface"),
    ] {
        let ran = desk.run(line);
        ran.says(1, &[expected]);
        assert!(ran.err.matches("error:").count() <= 1, "{}", ran.err);
    }
}

#[test]
fn doctor_checks_the_files_that_a_configuration_names() {
    let desk = Desk::new();
    desk.write("bad.p4", "control");
    for (config, expected) in [
        ("program = 'none.p4'", "FAIL  program     cannot read none.p4"),
        ("program = 'bad.p4'", "bad.p4:1"),
        ("program = 'router.p4'\np4info = 'routes.txt'", "FAIL  program     routes.txt"),
        ("commands = 'none.txt'", "FAIL  commands    cannot read none.txt"),
        ("grpc.certificate = 'none.pem'\ngrpc.key = 'none.key'", "FAIL  TLS         cannot read the TLS file none.pem"),
    ] {
        desk.write("switch.toml", config);
        desk.run("doctor --config switch.toml").says(1, &[expected]);
    }
    desk.write("switch.toml", "program = 'router.p4'\ncommands = 'routes.txt'");
    let report = desk.run("doctor --config switch.toml").out;
    assert!(report.contains("ok    program") && report.contains("ok    commands") && !report.contains(" service "));
}

#[test]
fn the_shells_complete_runtime_commands_and_each_has_its_help() {
    let desk = Desk::new();
    let script = desk.run("completions bash").out;
    desk.write(
        "try",
        script + "COMP_WORDS=(millrace ctl port_) COMP_CWORD=2; _millrace millrace port_ ctl; echo ${COMPREPLY[*]}",
    );
    let offered = std::process::Command::new("bash").arg(desk.path("try")).output().unwrap().stdout;
    assert_eq!(String::from_utf8_lossy(&offered), "port_add port_remove port_pass\n");
    ["zsh", "fish"].iter().for_each(|shell| desk.run(&format!("completions {shell}")).says(0, &["table_add"]));
    desk.run("ctl load_program --help").says(0, &["load_program FILE"]);
}

#[test]
fn compile_writes_a_program_that_stands_alone() {
    let desk = Desk::new();
    desk.run("compile router.p4 -o alone.p4 --p4info info.json").says(0, &[]);
    fs::remove_file(desk.path("headers.p4")).unwrap();
    desk.run("compile alone.p4").says(0, &["ok, 3 tables"]);
    let info: serde_json::Value = serde_json::from_slice(&fs::read(desk.path("info.json")).unwrap()).unwrap();
    assert_eq!(info["tables"][0]["preamble"]["name"], "RouterIn.ipv4_routes");
    desk.run("compile router.p4").says(1, &["router.p4:4", "headers.p4"]);
}

#[test]
fn a_graph_is_graphviz() {
    Desk::new().run("graph router.json").says(0, &["digraph", "ipv6", "next_hops"]);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly_and_keeps_its_verdict() {
    let desk = Desk::new();
    desk.write("fails.stf", "expect 1 00");
    let trace = format!("trace router.json --port 1 --hex {}", ARRIVING.replace(' ', ""));
    for (line, status) in [
        (&*trace, 0),
        ("graph router.json", 0),
        ("--help", 0),
        ("manual", 0),
        ("test router.json fails.stf", 1),
        ("compile none", 1),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ended = desk.command(line).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(ended.code(), Some(status), "{line}");
    }
    let full = desk.command("graph router.json").stdout(fs::File::create("/dev/full").unwrap()).output().unwrap();
    assert_eq!(full.status.code(), Some(1));
}

#[test]
fn the_manual_and_the_reference_cover_every_option() {
    let desk = Desk::new();
    desk.run("completions bash").says(0, &["--grpc-server-addr"]);
    let (manual, reference) = (desk.run("manual").out.replace("\\-", "-"), include_str!("../../../docs/commands.md"));
    assert!(manual.contains("millrace run [OPTIONS] [PROGRAM]"), "{manual}");
    let help = desk.run("--help").out;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    assert!(commands.contains(&"doctor"), "{help}");
    for command in commands.into_iter().filter(|command| !["", "help"].contains(command)) {
        assert!(reference.contains(&format!("millrace {command}")), "docs/commands.md lacks {command}");
        let help = desk.run(&format!("{command} -h")).out;
        let options = help.lines().filter_map(|line| line.get(6..)?.strip_prefix("--")?.split(' ').next());
        for option in options.filter(|option| *option != "help") {
            assert!(reference.contains(&format!("--{option}")), "docs/commands.md lacks {command} --{option}");
            assert!(manual.contains(&format!("--{option}")), "the manual page lacks {command} --{option}");
        }
    }
}
