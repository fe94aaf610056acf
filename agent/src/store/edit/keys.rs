//! The one form of each key, in which equal keys have equal bytes.

use millrace_ir::control::Match;
use millrace_ir::schema::{self, MatchKind};
use millrace_ir::{Bits, TableId};

use crate::store::limits::MAX_PRIORITY;
use crate::store::model::EntryKey;
use crate::store::state::State;
use crate::store::table::Packed;
use crate::store::wire::Wire;
use crate::store::{Result, ensure};

/// Room for most packed entries.
const PACKED_BYTES: usize = 96;

/// Checks fields against the keys of `owner`, and clears the bits that they ignore.
pub fn canonical_fields(owner: &str, keys: &[schema::Key], fields: &mut [Match]) -> Result {
    ensure!(fields.len() == keys.len(), InvalidArgument, "{owner} has {} key fields, not {}", keys.len(), fields.len());
    for (field, key) in fields.iter_mut().zip(keys) {
        let name = &key.field.info.name;
        ensure!(field.fits(key), InvalidArgument, "the match does not fit key {name} of {owner}");
        let value = match field {
            Match::Exact(value) => value,
            Match::Lpm { value, length } => {
                if !value.shl(*length).is_zero() {
                    *value = value.and(&Bits::prefix_mask(value.width(), *length));
                }
                value
            }
            Match::Ternary { value, mask } => {
                let fits = key.kind != MatchKind::Optional || mask.is_zero() || mask.is_ones();
                ensure!(fits, InvalidArgument, "key {name} of {owner} is optional: its mask has all bits or none");
                *value = value.and(mask);
                value
            }
            Match::Range { low, high } => {
                ensure!(low <= high, InvalidArgument, "the range for key {name} of {owner} ends before it starts");
                continue;
            }
        };
        if let Some(mask) = &key.mask {
            *value = value.and(mask);
        }
    }
    Ok(())
}

/// Checks a key and packs it.
pub fn canonical_key(state: &State, id: TableId, mut key: EntryKey) -> Result<Packed> {
    let table = &state.schema().tables[id.index()];
    let name = &table.info.name;
    canonical_fields(name, &table.keys, &mut key.fields)?;
    if table.has_priorities() {
        let fits = (1..=MAX_PRIORITY).contains(&key.priority);
        ensure!(fits, InvalidArgument, "an entry of table {name} needs a priority from 1 to {MAX_PRIORITY}");
    } else {
        ensure!(key.priority == 0, InvalidArgument, "the entries of table {name} have no priority");
    }
    let mut bytes = Vec::with_capacity(PACKED_BYTES);
    key.put(&mut bytes);
    Ok(state.table(id).hashed_key(bytes))
}
