//! The entities of which an object has just one: the members of a value set, and the configuration of a digest.

use millrace_ir::{DigestId, ValueSetId};
use millrace_proto::v1::digest_entry::Config;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{DigestEntry, ValueSetEntry};

use super::{Sink, Translator, change};
use crate::p4runtime::fault::{Fault, invalid, natural};
use crate::store::{DigestConfig, Update, View};

impl Translator<'_> {
    pub(super) fn write_value_set(&self, entry: &ValueSetEntry) -> Result<Update, Fault> {
        let set = self.writable(&self.binding.value_sets, entry.value_set_id)?;
        let members = entry.members.iter().map(|member| set.decode(member)).collect::<Result<Vec<_>, _>>()?;
        Ok(Update::ValueSet { set: ValueSetId::new(set.index), members })
    }

    pub(super) fn read_value_sets(&self, view: View<'_>, query: &ValueSetEntry, sink: Sink<'_>) -> Result<(), Fault> {
        for set in self.readable(&self.binding.value_sets, query.value_set_id)? {
            let members =
                view.value_set(ValueSetId::new(set.index)).iter().filter_map(|member| set.encode(member)).collect();
            sink(Entity::ValueSetEntry(ValueSetEntry { value_set_id: set.id, members }))?;
        }
        Ok(())
    }

    pub(super) fn write_digest(&self, kind: Type, entry: &DigestEntry) -> Result<Update, Fault> {
        let digest = self.writable(&self.binding.digests, entry.digest_id)?;
        let change = change(kind, || {
            let config = entry.config.ok_or_else(|| invalid("a digest entry needs a config"))?;
            Ok(DigestConfig {
                max_timeout_ns: natural("max_timeout_ns", config.max_timeout_ns)?,
                max_list_size: natural("max_list_size", config.max_list_size)?,
                ack_timeout_ns: natural("ack_timeout_ns", config.ack_timeout_ns)?,
            })
        })?;
        Ok(Update::Digest { digest: DigestId::new(digest.index), change })
    }

    pub(super) fn read_digests(&self, view: View<'_>, query: &DigestEntry, sink: Sink<'_>) -> Result<(), Fault> {
        for digest in self.readable(&self.binding.digests, query.digest_id)? {
            let Some(stored) = view.digest(DigestId::new(digest.index)) else { continue };
            let config = Config {
                max_timeout_ns: stored.max_timeout_ns.try_into().unwrap_or(i64::MAX),
                max_list_size: stored.max_list_size.try_into().unwrap_or(i32::MAX),
                ack_timeout_ns: stored.ack_timeout_ns.try_into().unwrap_or(i64::MAX),
            };
            sink(Entity::DigestEntry(DigestEntry { digest_id: digest.id, config: Some(config) }))?;
        }
        Ok(())
    }
}
