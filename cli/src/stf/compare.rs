//! Holds a packet against a pattern, and shows the difference field by field.

use std::ops::Range;

use millrace_ir::control::{Event, Step};

use super::statement::Pattern;
use crate::hex;

const ROW_NIBBLES: usize = 64;
/// The most fields, and the most rows of bytes, that one difference shows.
const MOST_SHOWN: usize = 12;

/// A field of a sent packet.
pub struct Field {
    name: String,
    bits: Range<usize>,
}

/// The fields of the packet that `steps` send on `port`: of the one with these `bytes`, or else of one as long.
pub fn layout(steps: &[Step], port: u32, bytes: &[u8]) -> Vec<Field> {
    let (mut fields, mut similar) = (Vec::<Field>::new(), Vec::new());
    for step in steps {
        match &step.event {
            Event::Pass(_) | Event::Stage(_) => fields.clear(),
            Event::Emit { header, fields: emitted } => {
                for (name, width) in emitted {
                    let start = fields.last().map_or(0, |field| field.bits.end);
                    let name = if name.contains('.') { name.clone() } else { format!("{header}.{name}") };
                    fields.push(Field { name, bits: start..start + *width as usize });
                }
            }
            Event::Sent { port: to, bytes: sent } if *to == port && sent == bytes => return fields,
            Event::Sent { port: to, bytes: sent } if *to == port && sent.len() == bytes.len() => {
                similar = std::mem::take(&mut fields);
            }
            _ => {}
        }
    }
    similar
}

impl Pattern {
    pub(super) fn matches(&self, bytes: &[u8]) -> bool {
        let got = hex::nibbles(bytes);
        self.length_fits(bytes) && self.nibbles.iter().zip(&got).all(|(expected, got)| !differs(*expected, *got))
    }

    fn length_fits(&self, bytes: &[u8]) -> bool {
        if self.whole { 2 * bytes.len() == self.nibbles.len() } else { 2 * bytes.len() >= self.nibbles.len() }
    }

    /// Lines that say how `bytes` differ.
    pub(super) fn difference(&self, bytes: &[u8], layout: &[Field]) -> Vec<String> {
        let got = hex::nibbles(bytes);
        let mut lines: Vec<_> = layout.iter().filter_map(|field| self.in_field(&got, field)).take(MOST_SHOWN).collect();
        let headers = layout.last().map_or(0, |field| field.bits.end / 4);
        let first = self.nibbles.iter().zip(&got).skip(headers).position(|(expected, got)| differs(*expected, *got));
        if let Some(at) = first {
            let place = if layout.is_empty() { "bytes" } else { "payload" };
            lines.push(format!("{place}: first difference at byte {}", (headers + at) / 2));
        }
        if !self.length_fits(bytes) {
            let least = if self.whole { "" } else { "at least " };
            lines.push(format!(
                "length: expected {least}{} bytes, got {}",
                self.nibbles.len().div_ceil(2),
                bytes.len()
            ));
        }
        lines.push(String::new());
        lines.extend(self.rows(&got));
        lines
    }

    fn in_field(&self, got: &[Option<u8>], field: &Field) -> Option<String> {
        let bit = |nibbles: &[Option<u8>], at: usize| Some((*nibbles.get(at / 4)?)? >> (3 - at % 4) & 1);
        field.bits.clone().find(|&at| differs(bit(&self.nibbles, at), bit(got, at)))?;
        let value = |nibbles: &[Option<u8>]| {
            let bits: Vec<_> = field.bits.clone().map(|at| bit(nibbles, at)).collect();
            let nibble = |bits: &[Option<u8>]| bits.iter().try_fold(0, |high, bit| Some(high << 1 | (*bit)?));
            hex::digits(&bits.rchunks(4).rev().map(nibble).collect::<Vec<_>>())
        };
        let (name, byte) = (&field.name, field.bits.start / 8);
        Some(format!("{name} (byte {byte}): expected 0x{}, got 0x{}", value(&self.nibbles), value(got)))
    }

    /// The rows of both packets that differ, with a mark under each nibble that does.
    fn rows(&self, got: &[Option<u8>]) -> Vec<String> {
        let wrong = |at: usize| match (self.nibbles.get(at), got.get(at)) {
            (Some(expected), Some(got)) => differs(*expected, *got),
            (Some(_), None) => true,
            (None, got) => got.is_some() && self.whole,
        };
        let row = |start: usize| {
            let part = |all: &[Option<u8>]| {
                hex::grouped(&hex::digits(&all[start.min(all.len())..all.len().min(start + ROW_NIBBLES)]))
            };
            let marks: String = (start..start + ROW_NIBBLES).map(|at| if wrong(at) { '^' } else { ' ' }).collect();
            marks.contains('^').then(|| {
                [
                    format!("{:>5}  expected  {}", start / 2, part(&self.nibbles)),
                    format!("       got       {}", part(got)),
                    format!("                 {}", hex::grouped(&marks)),
                ]
            })
        };
        (0..self.nibbles.len().max(got.len())).step_by(ROW_NIBBLES).filter_map(row).take(MOST_SHOWN).flatten().collect()
    }
}

fn differs(expected: Option<u8>, got: Option<u8>) -> bool {
    expected.zip(got).is_some_and(|(expected, got)| expected != got)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_that_share_a_nibble_are_told_apart() {
        let layout = [Field { name: "h.a".into(), bits: 0..3 }, Field { name: "h.b".into(), bits: 3..16 }];
        let pattern = Pattern { nibbles: vec![Some(5), None, Some(0), Some(1), Some(7)], whole: false };
        assert!(pattern.matches(&[0x5f, 0x01, 0x70]) && !pattern.matches(&[0x5f, 0x01]));
        let lines = pattern.difference(&[0x4f, 0x01, 0x80], &layout);
        assert_eq!(lines[..2], ["h.b (byte 0): expected 0x1*01, got 0x0f01", "payload: first difference at byte 2"]);
        assert_eq!(lines[5].trim(), "^   ^");
    }
}
