//! What a role may do, as its `Role.config` says.

use millrace_proto::stratum::P4RoleConfig;
use millrace_proto::v1::PacketIn;
use prost::{Message, Name};
use prost_types::Any;
use tonic::Status;

use super::bytestring::trim;
use super::limits::MAX_ROLE_CONFIG_BYTES;

/// The default is full access. So is a config in a scheme that we do not know, which is only remembered.
#[derive(Clone, Default)]
pub struct Scope(Option<P4RoleConfig>);

impl Scope {
    pub fn parse(config: Option<&Any>) -> Result<Self, Status> {
        let Some(config) = config else { return Ok(Self(None)) };
        if config.encoded_len() > MAX_ROLE_CONFIG_BYTES {
            return Err(Status::invalid_argument(format!("role.config is longer than {MAX_ROLE_CONFIG_BYTES} bytes")));
        }
        if config.type_url.rsplit('/').next() != Some(&P4RoleConfig::full_name()) {
            tracing::warn!(scheme = ?config.type_url, "unknown scheme of role.config: the role has full access");
            return Ok(Self(None));
        }
        let parsed = P4RoleConfig::decode(config.value.as_slice());
        parsed
            .map(|config| Self(Some(config)))
            .map_err(|error| Status::invalid_argument(format!("role.config: {error}")))
    }

    /// Whether the role may write and read the P4Info object, and hear of it. One that lists no object may use all.
    pub fn covers(&self, id: u32) -> bool {
        !self.lists_objects() || self.ids().any(|own| own == id)
    }

    pub fn lists_objects(&self) -> bool {
        self.ids().next().is_some()
    }

    /// An object that both roles list and one of them claims for itself.
    pub fn conflict(&self, other: &Self) -> Option<u32> {
        let claimed = |owner: &Self, rival: &Self| {
            let exclusive = &owner.0.as_ref()?.exclusive_p4_ids;
            rival.ids().find(|id| exclusive.contains(id))
        };
        claimed(self, other).or_else(|| claimed(other, self))
    }

    pub fn may_set_pipeline(&self) -> bool {
        self.0.as_ref().is_none_or(|config| config.can_push_pipeline)
    }

    pub fn wants(&self, packet: &PacketIn) -> bool {
        let Some(config) = &self.0 else { return true };
        config.receives_packet_ins
            && config.packet_in_filter.as_ref().is_none_or(|filter| {
                let mut fields = packet.metadata.iter();
                fields.any(|field| field.metadata_id == filter.metadata_id && trim(&field.value) == trim(&filter.value))
            })
    }

    fn ids(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|config| config.exclusive_p4_ids.iter().chain(&config.shared_p4_ids)).copied()
    }
}
