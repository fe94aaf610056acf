//! The in-memory suites run, which they do only if the JIT, the interpreter and the peers all send the same bytes.

use std::process::Command;

#[test]
fn the_contenders_agree() {
    let out = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_millrace-benches"));
    let output = command.args(["pipelines", "scale", "--quick", "--out"]).arg(out.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8_lossy(&output.stdout).matches("  Rust by hand").count(), 8);
}
