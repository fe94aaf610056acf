//! Messages as files: text, JSON and binary.

use std::path::Path;

use prost::Name;
use prost_reflect::{DynamicMessage, MessageDescriptor};

use crate::{descriptor, text};

/// How deep messages may nest in a text file. The text parser recurses and has no limit of its own.
pub const MAX_NESTING: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
    Binary,
}

impl Format {
    /// The format that p4c writes to a file of this name; text for a name that p4c does not know.
    pub fn of_path(path: &Path) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("json") => Self::Json,
            Some("bin" | "binpb" | "pb") => Self::Binary,
            _ => Self::Text,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the file is empty")]
    Empty,
    #[error("line {line}: {message}")]
    Text { line: usize, message: String },
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error("neither text, JSON nor a binary message: {0}")]
    Binary(#[from] prost::DecodeError),
}

/// Reads a message in any of the three formats, told apart by content.
pub fn read<M: Name + Default>(bytes: &[u8]) -> Result<M, Error> {
    let Some(text) = as_text(bytes) else { return Ok(M::decode(bytes)?) };
    let message = match text.trim_start().chars().next() {
        None => return Err(Error::Empty),
        Some('{') => {
            let mut json = serde_json::Deserializer::from_str(&text);
            let message = DynamicMessage::deserialize(descriptor::<M>(), &mut json)?;
            json.end()?;
            message
        }
        Some(_) => parse_text(&descriptor::<M>(), &text)?,
    };
    Ok(message.transcode_to()?)
}

pub fn write<M: Name>(message: &M, format: Format) -> Result<Vec<u8>, Error> {
    let binary = message.encode_to_vec();
    let reflected = || DynamicMessage::decode(descriptor::<M>(), binary.as_slice());
    Ok(match format {
        Format::Binary => binary,
        // Going through `Value` sorts the keys of maps.
        Format::Json => format!("{:#}\n", serde_json::to_value(reflected()?)?).into(),
        Format::Text => {
            let (file, body) = (descriptor::<M>().parent_file(), text::print(&reflected()?));
            format!("# proto-file: {}\n# proto-message: {}\n\n{body}", file.name(), M::full_name()).into()
        }
    })
}

/// The file as text, or `None` if it is binary: the tags of a binary message are control characters.
fn as_text(bytes: &[u8]) -> Option<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    let binary = text.chars().any(|c| c.is_ascii_control() && !c.is_ascii_whitespace());
    (!binary).then(|| text.replace("\r\n", "\n").replace('\r', "\n") + "\n")
}

fn parse_text(descriptor: &MessageDescriptor, text: &str) -> Result<DynamicMessage, Error> {
    check_nesting(text)?;
    let parse = |text| DynamicMessage::parse_text_format(descriptor.clone(), text).map_err(|error| error.to_string());
    parse(text).map_err(|message| {
        // The parser keeps positions to itself, so find the first line after which it says the same.
        let ends: Vec<usize> = text.trim_end().match_indices('\n').map(|(at, _)| at + 1).collect();
        let before = match message.contains("end of input") {
            true => ends.len(),
            false => ends.partition_point(|&end| parse(&text[..end]).err().as_ref() != Some(&message)),
        };
        Error::Text { line: before + 1, message }
    })
}

fn check_nesting(text: &str) -> Result<(), Error> {
    let mut depth = 0usize;
    for (index, line) in text.lines().enumerate() {
        let mut quote = None;
        let mut bytes = line.bytes();
        while let Some(byte) = bytes.next() {
            match (quote, byte) {
                (Some(_), b'\\') => _ = bytes.next(),
                (Some(open), _) if open == byte => quote = None,
                (None, b'"' | b'\'') => quote = Some(byte),
                (None, b'#') => break,
                (None, b'{' | b'<') => depth += 1,
                (None, b'}' | b'>') => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth > MAX_NESTING {
                return Err(Error::Text { line: index + 1, message: format!("nested more than {MAX_NESTING} deep") });
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::P4Info;

    const ENTITIES: &str = include_str!("../../examples/entities.p4info.txtpb");

    fn refusal(text: &str) -> String {
        read::<P4Info>(text.as_bytes()).unwrap_err().to_string()
    }

    #[test]
    fn every_format_reads_back_what_it_wrote() {
        let info: P4Info = read(ENTITIES.as_bytes()).unwrap();
        assert_eq!(info.tables.len(), 6);
        for format in [Format::Text, Format::Json, Format::Binary] {
            assert_eq!(read::<P4Info>(&write(&info, format).unwrap()).unwrap(), info, "{format:?}");
        }
    }

    #[test]
    fn text_is_laid_out_as_p4c_does() {
        let info: P4Info = read(ENTITIES.as_bytes()).unwrap();
        assert_eq!(String::from_utf8(write(&info, Format::Text).unwrap()).unwrap(), ENTITIES);
    }

    #[test]
    fn windows_files_read_like_clean_ones() {
        let clean: P4Info = read(ENTITIES.as_bytes()).unwrap();
        let windows = format!("\u{feff}{}", ENTITIES.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read::<P4Info>(windows.as_bytes()).unwrap(), clean);
        assert_eq!(read::<P4Info>(&utf16).unwrap(), clean);
    }

    #[test]
    fn faults_name_their_line() {
        let typo = refusal("tables {\n  size: 1\n}\ntables {\n  sise: 2\n}\n");
        assert!(typo.starts_with("line 5:") && typo.contains("sise"), "{typo}");
        assert!(refusal("tables {\n  size: 1\n  preamble {\n").starts_with("line 3:"));
        assert!(refusal("{\n\"tables\": 3}").contains("line 2"));
        assert_eq!(refusal(" \n"), "the file is empty");
    }

    #[test]
    fn deep_nesting_is_refused() {
        let deep = format!("registers {{ type_spec {{ {}", "tuple { members { ".repeat(100_000));
        assert!(refusal(&deep).contains("nested more than"));
    }
}
