//! The text of an STF file to statements. Names and values are resolved later, against the program.
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

use std::cmp::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use millrace_agent::commands::quoted;
use millrace_compiler::text;
use millrace_ir::limits::MAX_PACKET_BYTES;

use super::statement::{Add, Call, Cell, Condition, CounterCheck, Line, Named, Pattern, Statement};
use crate::hex;

pub(super) const KEYWORDS: [&str; 8] =
    ["packet", "expect", "no_packet", "add", "setdefault", "remove", "check_counter", "wait"];

#[derive(Debug, thiserror::Error)]
#[error("{line}: {message}")]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

/// Reads a whole file, in any of the encodings that editors write.
pub fn parse(bytes: &[u8]) -> Result<Vec<Line>, SyntaxError> {
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text::decode(bytes).lines()) {
        let line = line.split('#').next().unwrap_or_default().trim();
        if !line.is_empty() {
            let located = |error| SyntaxError { line: number, message: format!("{error:#}") };
            lines.push(Line { number, statement: statement(line).map_err(located)? });
        }
    }
    Ok(lines)
}

fn statement(line: &str) -> Result<Statement> {
    let (keyword, rest) = first_word(line);
    Ok(match keyword.to_ascii_lowercase().as_str() {
        "packet" => {
            let (port, digits) = port(rest)?;
            Statement::Packet { port, bytes: hex::packet(digits)? }
        }
        "expect" => {
            let (port, digits) = port(rest)?;
            Statement::Expect { port, pattern: (!digits.is_empty()).then(|| pattern(digits)).transpose()? }
        }
        "no_packet" if rest.is_empty() => Statement::NoPacket,
        "no_packet" => bail!("nothing follows `no_packet`"),
        "add" => {
            Statement::Add(add(rest).context("expected `add TABLE [PRIORITY] KEY:VALUE... ACTION(NAME:VALUE, ...)`")?)
        }
        "setdefault" => set_default(rest).context("expected `setdefault TABLE ACTION(NAME:VALUE, ...)`")?,
        "remove" if rest.eq_ignore_ascii_case("all") => Statement::RemoveAll,
        "remove" => bail!("expected `remove all`; `table_delete` removes one entry"),
        "check_counter" => Statement::CheckCounter(
            counter_check(rest).context("expected `check_counter NAME(INDEX) packets|bytes == NUMBER`")?,
        ),
        "wait" => Statement::Wait((!rest.is_empty()).then(|| duration(rest)).transpose()?),
        _ => Statement::Command(line.to_owned()),
    })
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(char::is_whitespace).map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

fn number<T: TryFrom<u64>>(text: &str, what: &str) -> Result<T> {
    ensure!(!text.is_empty(), "the {what} is missing");
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X"));
    let value = hex.map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
    value.ok().and_then(|value| value.try_into().ok()).ok_or_else(|| anyhow!("{} is not a valid {what}", quoted(text)))
}

fn port(text: &str) -> Result<(u32, &str)> {
    let (port, rest) = first_word(text);
    Ok((number(port, "port number")?, rest))
}

fn pattern(text: &str) -> Result<Pattern> {
    let (digits, whole) = text.strip_suffix('$').map_or((text, false), |digits| (digits, true));
    let nibble = |c| if c == '*' { Ok(None) } else { hex::digit(c).map(Some) };
    let nibbles: Vec<_> = digits.chars().filter(|c| !c.is_whitespace()).map(nibble).collect::<Result<_>>()?;
    ensure!(nibbles.len() <= 2 * MAX_PACKET_BYTES as usize, "a packet has at most {MAX_PACKET_BYTES} bytes");
    ensure!(!whole || nibbles.len().is_multiple_of(2), "an odd number of hex digits cannot be a whole packet");
    Ok(Pattern { nibbles, whole })
}

/// Splits `before(inside)after` at the last pair of parentheses.
fn parenthesised(text: &str) -> Result<(&str, &str, &str)> {
    let (before, rest) = text.rsplit_once('(').context("there is no `(`")?;
    let (inside, after) = rest.split_once(')').context("there is no `)`")?;
    Ok((before.trim(), inside.trim(), after.trim()))
}

fn unquoted(name: &str) -> String {
    name.trim_matches('"').to_owned()
}

/// Splits at spaces and commas, but not at the spaces beside a colon.
fn words(text: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty()) {
        match words.last_mut() {
            Some(last) if (last.ends_with(':') && !last.ends_with("::")) || word.starts_with(':') => *last += word,
            _ => words.push(word.to_owned()),
        }
    }
    words
}

/// The colon of a slice, as in `hdr.ipv4.tos[7:2]:1`, belongs to the name.
fn named(word: &str) -> Result<Named> {
    let start = word.rfind(']').unwrap_or(0);
    let colon = word[start..].find(':').map(|at| start + at).filter(|&at| at > 0 && at + 1 < word.len());
    let colon = colon.ok_or_else(|| anyhow!("{} is not NAME:VALUE", quoted(word)))?;
    Ok(Named { name: unquoted(&word[..colon]), value: word[colon + 1..].to_owned() })
}

/// Reads `WORD... ACTION(ARGS) REST`.
fn call(text: &str) -> Result<(Vec<String>, Call, &str)> {
    let (before, inside, after) = parenthesised(text)?;
    let mut before = words(before);
    let action = before.pop().filter(|word| !word.contains(':')).context("the action is missing")?;
    let args = words(inside).iter().map(|word| named(word)).collect::<Result<_>>()?;
    Ok((before, Call { action: unquoted(&action), args }, after))
}

fn add(text: &str) -> Result<Add> {
    let (words, call, after) = call(text)?;
    let (table, rest) = words.split_first().context("the table or the action is missing")?;
    let (priority, key) = match rest {
        [first, key @ ..] if !first.contains(':') => (Some(number(first, "priority")?), key),
        key => (None, key),
    };
    let label = match after.strip_prefix('=').map(str::trim) {
        Some(label) if !label.is_empty() && !label.contains(char::is_whitespace) => Some(label.to_owned()),
        _ if after.is_empty() => None,
        _ => bail!("only `= NAME` can follow the action, not {}", quoted(after)),
    };
    let key = key.iter().map(|word| named(word)).collect::<Result<_>>()?;
    Ok(Add { table: unquoted(table), priority, key, call, label })
}

fn set_default(text: &str) -> Result<Statement> {
    let (words, call, after) = call(text)?;
    ensure!(after.is_empty(), "{} follows the action", quoted(after));
    let [table] = words.as_slice() else { bail!("one table must stand before the action") };
    Ok(Statement::SetDefault { table: unquoted(table), call })
}

fn counter_check(text: &str) -> Result<CounterCheck> {
    let (counter, cell, after) = parenthesised(text)?;
    let cell = if cell.starts_with(|c: char| c == '$' || c.is_alphabetic()) {
        Cell::Entry(cell.trim_start_matches('$').to_owned())
    } else {
        Cell::Index(number(cell, "index")?)
    };
    let condition = (!after.is_empty()).then(|| condition(after)).transpose()?;
    Ok(CounterCheck { counter: unquoted(counter), cell, condition })
}

fn condition(text: &str) -> Result<Condition> {
    use Ordering::{Equal, Greater, Less};
    const OPERATORS: [(&str, &[Ordering]); 6] = [
        ("==", &[Equal]),
        ("!=", &[Less, Greater]),
        ("<=", &[Less, Equal]),
        (">=", &[Greater, Equal]),
        ("<", &[Less]),
        (">", &[Greater]),
    ];
    let (unit, rest) = text.split_at(text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len()));
    let in_bytes = unit.eq_ignore_ascii_case("bytes");
    ensure!(in_bytes || unit.eq_ignore_ascii_case("packets"), "{} is neither `packets` nor `bytes`", quoted(unit));
    let rest = rest.trim_start();
    let found = OPERATORS.into_iter().find(|(operator, _)| rest.starts_with(operator));
    let (operator, allowed) = found.context("the comparison must be one of == != < <= > >=")?;
    Ok(Condition { in_bytes, operator, allowed, value: number(rest[operator.len()..].trim(), "count")? })
}

fn duration(text: &str) -> Result<Duration> {
    let with_unit = |(unit, seconds): (&str, f64)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds);
    let seconds = [("us", 1e-6), ("ms", 1e-3), ("s", 1.0), ("", 1.0)].into_iter().find_map(with_unit);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| anyhow!("{} is not a time such as 250us, 10ms or 1.5s", quoted(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one(text: &str) -> Statement {
        parse(text.as_bytes()).unwrap().pop().unwrap().statement
    }

    fn pair(name: &str, value: &str) -> Named {
        Named { name: name.into(), value: value.into() }
    }

    #[test]
    fn an_entry_reads_the_same_however_it_is_spaced() {
        let expected = Statement::Add(Add {
            table: "acl".into(),
            priority: Some(7),
            key: vec![pair("ip.tos[7:2]", "0x1*"), pair("dst", "2001:db8::/32")],
            call: Call { action: "to".into(), args: vec![pair("port", "2"), pair("mac", "00:00:00:00:00:01")] },
            label: Some("A".into()),
        });
        assert_eq!(one("add acl 7 ip.tos[7:2]:0x1* dst:2001:db8::/32 to(port:2,mac:00:00:00:00:00:01)=A"), expected);
        let loose =
            "ADD\t\"acl\" 7 ip.tos[7:2] : 0x1*  dst: 2001:db8::/32 to ( port : 2 , mac:00:00:00:00:00:01 ) = A # x";
        assert_eq!(one(loose), expected);
    }

    #[test]
    fn patterns_keep_wildcards_and_the_end_mark() {
        let pattern = Some(Pattern { nibbles: vec![Some(10), None], whole: true });
        assert_eq!(one("expect 3 A * $"), Statement::Expect { port: 3, pattern });
        assert_eq!(one("expect 3"), Statement::Expect { port: 3, pattern: None });
        assert_eq!(one("wait 1.5 ms"), Statement::Wait(Some(Duration::from_micros(1500))));
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        for (text, expected) in [
            ("packet", "port number is missing"),
            ("packet -1 00", "`-1` is not a valid port number"),
            ("packet 1 0", "odd number"),
            ("packet 1 0g", "`g` is not a hex digit"),
            ("expect 1 00 $ 00", "`$` is not a hex digit"),
            ("add t k:1", "no `(`"),
            ("add t k:1 (x:1)", "action is missing"),
            ("add t k:1 a(2)", "`2` is not NAME:VALUE"),
            ("add t k:1 a() b", "only `= NAME`"),
            ("setdefault a()", "one table"),
            ("check_counter c(1) frames == 1", "neither"),
            ("check_counter c(1) bytes = 1", "comparison"),
            ("wait soon", "not a time"),
            ("wait -1s", "not a time"),
        ] {
            let error = parse(format!("# first\n\n{text}").as_bytes()).unwrap_err();
            assert!(error.line == 3 && error.message.contains(expected), "{text}: {error}");
        }
    }
}
