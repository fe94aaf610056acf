//! What a check finds, and the report of it all.

use anyhow::Result;

use crate::output::{Exit, count, say};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    /// A switch runs, but not as well as it could.
    Warn,
    Fail,
}

#[derive(Debug)]
pub struct Finding {
    pub level: Level,
    topic: &'static str,
    text: String,
    /// A command, or else what to do.
    pub fix: Option<String>,
}

pub fn ok(topic: &'static str, text: impl Into<String>) -> Finding {
    Finding { level: Level::Ok, topic, text: text.into(), fix: None }
}

pub fn warning(topic: &'static str, text: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { level: Level::Warn, topic, text: text.into(), fix: Some(fix.into()) }
}

pub fn failure(topic: &'static str, text: impl Into<String>, fix: impl Into<String>) -> Finding {
    Finding { level: Level::Fail, ..warning(topic, text, fix) }
}

/// Numbers as an argument of a fix.
pub fn joined(numbers: &[impl ToString], separator: &str) -> String {
    numbers.iter().map(ToString::to_string).collect::<Vec<_>>().join(separator)
}

/// Prints each section under its title, and fails if any finding does.
pub fn report(sections: &[(String, Vec<Finding>)]) -> Result<()> {
    for (title, findings) in sections {
        say!("{title}")?;
        for Finding { level, topic, text, fix } in findings {
            let text = text.replace('\n', &format!("\n{:20}", ""));
            say!("  {:<5} {topic:<11} {text}", ["ok", "warn", "FAIL"][*level as usize])?;
            fix.iter().try_for_each(|fix| say!("{:20}fix: {fix}", ""))?;
        }
        say!("")?;
    }
    let total = |level| sections.iter().flat_map(|section| &section.1).filter(|finding| finding.level == level).count();
    say!("{}, {}", count(total(Level::Fail), "problem"), count(total(Level::Warn), "warning"))?;
    if total(Level::Fail) == 0 { Ok(()) } else { Err(Exit(1).into()) }
}
