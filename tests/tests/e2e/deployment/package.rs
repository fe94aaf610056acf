//! The Debian package and the units in it. `tests/systemd/boot` installs it under a real systemd.

use std::fs;
use std::path::Path;
use std::process::Command;

use millrace_protocol::Config;
use millrace_tests::{Lab, have_tool, millrace, repository, succeed};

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
