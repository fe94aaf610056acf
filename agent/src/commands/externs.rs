//! The commands for digests, custom hashes and translated strings.

use millrace_ir::control::Crc;
use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::schema::HashKind;

use super::args::{Args, object};
use super::text::unescaped;
use super::{Shell, names, values};
use crate::store::{Change, DigestConfig, Result, Translation, Update, ensure};

pub(super) fn set_digest(shell: &mut Shell, args: &mut Args) -> Result {
    let digest = args.named("digest", names::digest)?;
    let config = DigestConfig {
        max_timeout_ns: args.number("longest wait")?,
        max_list_size: args.number("longest list")?,
        ack_timeout_ns: args.number("acknowledgement timeout")?,
    };
    let change = if shell.view()?.digest(digest).is_some() { Change::Modify } else { Change::Insert };
    shell.apply(Update::Digest { digest, change: change(config) })
}

pub(super) fn delete_digest(shell: &mut Shell, args: &mut Args) -> Result {
    shell.apply(Update::Digest { digest: args.named("digest", names::digest)?, change: Change::Delete })
}

pub(super) fn set_crc<const WIDTH: u32>(shell: &mut Shell, args: &mut Args) -> Result {
    let (hash, name, definition) = object!(args, hash, hashes, "hash");
    ensure!(definition.kind == HashKind::Crc(WIDTH), InvalidArgument, "{name} is not a CRC of {WIDTH} bits");
    let mut parameter = |what| Ok::<_, crate::store::Error>(values::parse(args.word(what)?, WIDTH)?.limb(0));
    let crc = Crc {
        polynomial: parameter("polynomial")?,
        initial: parameter("initial remainder")?,
        final_xor: parameter("final XOR")?,
        reflect_input: values::boolean(args.word("choice to reflect the data")?)?,
        reflect_output: values::boolean(args.word("choice to reflect the remainder")?)?,
    };
    shell.apply(Update::Crc { hash, crc })
}

pub(super) fn set_toeplitz_key(shell: &mut Shell, args: &mut Args) -> Result {
    let (hash, bytes) = (args.named("hash", names::hash)?, values::bytes(args.word("key")?)?);
    let (words, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), InvalidArgument, "a Toeplitz key has a multiple of four bytes");
    shell.apply(Update::ToeplitzKey { hash, key: words.iter().copied().map(u32::from_be_bytes).collect() })
}

pub(super) fn add_translation(shell: &mut Shell, args: &mut Args) -> Result {
    let type_name = String::from_utf8_lossy(&unescaped(args.word("type")?)?).into_owned();
    let width = args.number("width")?;
    ensure!((1..=MAX_WIDTH).contains(&width), OutOfRange, "a type has 1 to {MAX_WIDTH} bits");
    let (number, string) = (values::parse(args.word("number")?, width)?, unescaped(args.word("string")?)?);
    let id = shell.view()?.free_translation_id();
    shell.apply(Update::Translation { id, change: Change::Insert(Translation { type_name, number, string }) })
}
