//! Standard error when it leads to systemd's journal, which takes a line's priority from a number before it.

use std::io::{self, Write};

use nix::sys::stat::fstat;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

/// A child inherits the variable even if its standard error is something else, so the stream's identity is compared.
pub fn is_standard_error() -> bool {
    let ours = fstat(io::stderr()).map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
}

/// Every line gets the priority, so that none can choose its own by how it starts.
pub fn lines(level: Level, text: &str) -> String {
    let priority = match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    };
    text.lines().map(|line| format!("<{priority}>{line}\n")).collect()
}

/// Writes whole events of one level.
pub struct Writer(pub Level);

impl Write for Writer {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(lines(self.0, &String::from_utf8_lossy(event)).as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl MakeWriter<'_> for Writer {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        Self(self.0)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Self {
        Self(*event.level())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_cannot_choose_its_own_priority() {
        assert_eq!(lines(Level::WARN, "first\n<0>second\n"), "<4>first\n<4><0>second\n");
    }
}
