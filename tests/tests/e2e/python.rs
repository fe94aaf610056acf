//! Running the tests of `tests/python`.

use std::path::Path;

use millrace_tests::{Lab, repository, skip, succeed};

/// The interpreter of a virtual environment in `tests/python`, which has the packages of one requirements file.
pub fn python(environment: &str, requirements: &str) -> Option<String> {
    let python = repository(&format!("tests/python/{environment}/bin/python"));
    if !Path::new(&python).exists() {
        skip(&format!(
            "`cd tests/python && python3 -m venv {environment} && {environment}/bin/pip install -r {requirements}`"
        ));
        return None;
    }
    Some(python)
}

pub fn finsy() -> Option<String> {
    python(".venv", "requirements.txt")
}

/// Runs a file of tests in the switch's namespace, with the lab's directory as the current one.
pub fn pytest(lab: &Lab, python: &str, file: &str) {
    let mut command = lab.namespace.command(python);
    command.args(["-m", "pytest", "-q", "-p", "no:cacheprovider", &repository(&format!("tests/python/{file}"))]);
    if file == "test_descriptors.py" {
        // The published package was generated for an old protobuf, whose ways only this implementation still has.
        command.env("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", "python");
    }
    succeed(command.current_dir(lab.path("")));
}
