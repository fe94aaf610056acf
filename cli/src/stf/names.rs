//! The names in a test, which may be shorter or longer than the program's.

use anyhow::{Result, anyhow, bail};
use millrace_agent::commands::quoted;
use millrace_compiler::closest;

/// The position of the name that is `written`, or that ends in it. A key on a header's validity goes by the
/// header's name too, and a test may put the name of the parameter that holds the headers in front.
pub fn find<'a>(kind: &str, written: &str, names: impl Iterator<Item = &'a str>) -> Result<usize> {
    let names: Vec<_> = names.collect();
    let wanted = with_indices(written);
    let ends_in =
        |long: &str, short: &str| long.strip_suffix(short).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
    let validity =
        format!("{}.$valid$", wanted.strip_suffix(".valid").or(wanted.strip_suffix(".isValid()")).unwrap_or(&wanted));
    let is_same = |name: &str| name == wanted;
    let is_longer = |name: &str| ends_in(name, &wanted);
    let is_validity = |name: &str| ends_in(name, &validity);
    let is_shorter = |name: &str| ends_in(&wanted, name);
    let rules: [&dyn Fn(&str) -> bool; 4] = [&is_same, &is_longer, &is_validity, &is_shorter];
    for rule in rules {
        let mut found = names.iter().enumerate().filter(|(_, name)| rule(name));
        if let Some((index, first)) = found.next() {
            return match found.find(|(_, other)| *other != first) {
                Some((_, other)) => Err(anyhow!("the {kind} {} could be {first} or {other}", quoted(written))),
                None => Ok(index),
            };
        }
    }
    let short = names.iter().filter_map(|name| name.rsplit('.').next());
    match closest(&wanted, names.iter().copied().chain(short)) {
        Some(meant) => bail!("there is no {kind} {}; did you mean `{meant}`?", quoted(written)),
        None if (1..=8).contains(&names.len()) => {
            bail!("there is no {kind} {}, only {}", quoted(written), names.join(", "))
        }
        None => bail!("there is no {kind} {}", quoted(written)),
    }
}

/// `stack$0.field` is `stack[0].field`.
fn with_indices(name: &str) -> String {
    let part = |part: &str| match part.rsplit_once('$') {
        Some((stack, index)) if index.parse::<u32>().is_ok() => format!("{stack}[{index}]"),
        _ => part.to_owned(),
    };
    name.split('.').map(part).collect::<Vec<_>>().join(".")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_may_be_any_unambiguous_suffix() {
        let names = ["hdr.a.x", "hdr.b.x", "hdr.tags[1].id", "hdr.b.$valid$", "x.y"];
        let found = |written| find("key", written, names.into_iter()).map_err(|error| error.to_string());
        assert_eq!([found("a.x"), found("tags$1.id"), found("b"), found("hdr.x.y")], [Ok(0), Ok(2), Ok(3), Ok(4)]);
        assert!(found("x").unwrap_err().contains("hdr.a.x or hdr.b.x"));
        assert!(found("hdr.tag[1].id").unwrap_err().contains("did you mean `hdr.tags[1].id`"));
    }
}
