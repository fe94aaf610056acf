//! The Debian package and the units in it. `tests/systemd/boot` installs it under a real systemd.

use std::fs;
use std::path::Path;
use std::process::Command;

use millrace_protocol::Config;
use millrace_tests::{Lab, have_tool, millrace, repository, succeed};

use super::on_own_machine;

#[test]
fn the_package_is_complete_and_its_demo_runs_outside_the_checkout() {
    let (Some(lab), true) = (Lab::new(), have_tool("dpkg-shlibdeps")) else { return };
    let mut build = Command::new(repository("scripts/package"));
    let package = succeed(build.arg(millrace()).arg(lab.path("")).env("DPKG_DEB_COMPRESSOR_TYPE", "none"));
    let dpkg = |action, operand: &str| succeed(Command::new("dpkg-deb").args([action, package.trim(), operand]));
    assert!(dpkg("--field", "Depends").contains("libc6"));
    assert_eq!(dpkg("--field", "Version").trim(), env!("CARGO_PKG_VERSION"));
    dpkg("--extract", &lab.path(""));

    for (file, text) in [
        ("lib/systemd/system/millrace-agent.service", "/usr/bin/millrace agent"),
        ("lib/systemd/system/millrace-dataplane.service", "/usr/bin/millrace dataplane"),
        ("usr/share/bash-completion/completions/millrace", "doctor"),
        ("usr/share/zsh/vendor-completions/_millrace", "doctor"),
        ("usr/share/fish/vendor_completions.d/millrace.fish", "doctor"),
        ("usr/share/doc/millrace/docs/operations.md", "systemctl"),
        ("usr/share/doc/millrace/examples/router.p4", "V1Switch"),
        ("usr/share/millrace/deploy/grafana/dashboards/millrace.json", "millrace_ready"),
    ] {
        assert!(fs::read_to_string(lab.path(file)).is_ok_and(|found| found.contains(text)), "{file}");
    }
    let run = |program: &str, argument| succeed(lab.namespace.command(program).arg(argument).current_dir(lab.path("")));
    assert!(run("zcat", "usr/share/man/man1/millrace.1.gz").contains("MILLRACE DOCTOR"));
    assert!(run(&lab.path("usr/lib/millrace/simple_switch_grpc"), "--help").contains("--no-p4"));
    assert!(run(&lab.path("usr/bin/millrace"), "demo").contains("It works"));
}

#[test]
fn the_default_configuration_loads_and_so_does_what_it_suggests() {
    let path = repository("packaging/millrace.toml");
    assert_eq!(Config::load(Path::new(&path)).unwrap().state_dir.unwrap(), Path::new("/var/lib/millrace"));

    let suggested = tempfile::NamedTempFile::new().unwrap();
    let text = fs::read_to_string(path).unwrap();
    let uncommented = text.lines().filter(|line| !line.starts_with("# ")).map(|line| line.trim_start_matches('#'));
    fs::write(&suggested, uncommented.collect::<Vec<_>>().join("\n")).unwrap();
    assert_eq!(Config::load(suggested.path()).unwrap().ports.len(), 2);
}

#[test]
fn doctor_warns_of_what_the_services_cannot_use() {
    let Some(lab) = Lab::new().filter(|_| have_tool("unshare")) else { return };
    let script = r#"
        mkdir -p etc/millrace; mount --bind etc /etc; chmod 755 /etc /etc/millrace; cd /etc/millrace; umask 022
        echo 'millrace:x:990:990::/:' > /etc/passwd; echo 'millrace:x:990:' > /etc/group
        install -m 600 /dev/null routes.txt
        printf 'commands = "routes.txt"\ninclude_dirs = ["/home/p4"]\nlog.file = "/var/log/m.log"' > millrace.toml
        millrace doctor --config millrace.toml | tee report
        sed -n 's/.*fix: sudo chgrp/chgrp/p' report | sed 's/sudo //' | sh
        sed -i 's|/home/p4|.|; s|/var/log/|&millrace/|' millrace.toml
        echo MENDED; millrace doctor --config millrace.toml"#;
    let output = succeed(&mut on_own_machine(&lab, script));
    let (before, after) = output.split_once("MENDED").unwrap();
    for warning in
        ["millrace cannot read /etc/millrace/routes.txt", "cannot see /home/p4", "cannot write /var/log/m.log"]
    {
        assert!(before.contains(warning), "{before}");
    }
    assert!(after.contains("routes.txt can be read") && !after.contains(" service "), "{after}");
}

#[test]
fn a_log_on_a_read_only_disk_is_pointed_to_the_directory_that_the_units_have() {
    let Some(lab) = Lab::new().filter(|_| have_tool("unshare")) else { return };
    lab.write("millrace.toml", "log.file = 'sealed/millrace.log'");
    let script = "mkdir sealed; mount -t tmpfs -o ro tmpfs sealed; ! millrace agent --config millrace.toml 2>&1";
    assert!(succeed(&mut on_own_machine(&lab, script)).contains("the place for it is /var/log/millrace"));
    for unit in ["agent", "dataplane"].map(|role| repository(&format!("systemd/millrace-{role}.service"))) {
        assert!(fs::read_to_string(unit).unwrap().contains("\nLogsDirectory=millrace\n"));
    }
}

#[test]
fn the_exposure_of_each_unit_is_at_most_three_and_a_half() {
    if !have_tool("systemd-analyze") {
        return;
    }
    for unit in ["agent", "dataplane"].map(|role| repository(&format!("systemd/millrace-{role}.service"))) {
        let report =
            succeed(Command::new("systemd-analyze").args(["security", "--offline=true", "--threshold=35", &unit]));
        assert!(report.contains("Overall exposure level"), "{report}");
    }
}
