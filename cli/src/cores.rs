//! Lists of cores, such as `2,4-7`, as users and the kernel write them.

use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use millrace_protocol::config::MAX_WORKERS;

/// The value of `--cores`.
#[derive(Clone, Debug, PartialEq)]
pub struct Cores(pub Vec<usize>);

impl Cores {
    pub fn parse(text: &str) -> Result<Self> {
        let listed = list(text).context("expected core numbers and ranges, such as 2,4-7")?;
        let cores: Vec<_> = listed.take(MAX_WORKERS + 1).collect();
        ensure!(cores.len() <= MAX_WORKERS, "at most {MAX_WORKERS} cores can have a worker");
        Ok(Self(cores))
    }
}

/// The cores of a list, which may be very many. `None` if it is not a list.
pub fn list(text: &str) -> Option<impl Iterator<Item = usize> + use<>> {
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    Some(ranges?.into_iter().flatten())
}

fn range(text: &str) -> Option<RangeInclusive<usize>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_are_numbers_and_ranges() {
        assert_eq!(Cores::parse("2,4-6, 9").unwrap(), Cores(vec![2, 4, 5, 6, 9]));
        for text in ["", "a", "3-1", "1,", "0-18446744073709551615"] {
            assert!(Cores::parse(text).is_err(), "{text}");
        }
    }
}
