//! Tells what kind of program a file holds.

use crate::Standard;
use crate::lexer::{Kind, Token};

/// The `device_data` of a legacy `p4.tmp.P4DeviceConfig` message, if `bytes` is one.
pub fn legacy_device_data(mut bytes: &[u8]) -> Option<&[u8]> {
    const REASSIGN: u8 = 1 << 3;
    const EXTRAS: u8 = 2 << 3 | 2;
    const DEVICE_DATA: u8 = 3 << 3 | 2;
    let mut data = None;
    while let Some(&tag) = bytes.split_off_first() {
        let number = varint(&mut bytes)?;
        match tag {
            REASSIGN => {}
            EXTRAS => drop(bytes.split_off(..number)?),
            DEVICE_DATA => data = Some(bytes.split_off(..number)?),
            _ => return None,
        }
    }
    data
}

fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let last = bytes.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    Some(bytes.split_off(..=last)?.iter().rev().fold(0, |value, byte| value << 7 | usize::from(byte & 0x7f)))
}

/// No P4 program starts with a brace or a bracket.
pub fn is_json(text: &str) -> bool {
    text.trim_start().starts_with(['{', '['])
}

/// The language of the first top-level declaration that only one of them has.
pub fn standard(tokens: &[Token]) -> Standard {
    let mut depth = 0_usize;
    let mut in_pragma = false;
    for (at, token) in tokens.iter().enumerate() {
        let ahead = |distance: usize| tokens.get(at + distance).map_or("", |token| &token.text);
        in_pragma = (in_pragma && !token.line_start) || (token.is("@") && ahead(1) == "pragma");
        match &*token.text {
            _ if in_pragma => {}
            "{" | "(" => depth += 1,
            "}" | ")" => depth = depth.saturating_sub(1),
            _ if depth > 0 || token.kind != Kind::Word => {}
            "parser" | "control" | "table" | "counter" | "meter" | "register" | "action_profile"
            | "action_selector"
                if ahead(2) == "{" =>
            {
                return Standard::P4_14;
            }
            "header" if ahead(2) != "{" && ahead(2) != "<" && matches!(ahead(3), ";" | "[") => return Standard::P4_14,
            "header_type"
            | "metadata"
            | "field_list"
            | "field_list_calculation"
            | "calculated_field"
            | "parser_value_set"
            | "parser_exception"
            | "extern_type"
            | "primitive_action" => return Standard::P4_14,
            "parser" | "control" | "header" | "header_union" | "struct" | "typedef" | "type" | "package" | "const"
            | "enum" | "error" | "match_kind" | "extern" => return Standard::P4_16,
            _ => {}
        }
    }
    Standard::P4_16
}
