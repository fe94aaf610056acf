//! Multicast groups and clone sessions.

use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::packet_replication_engine_entry::Type as Replication;
use millrace_proto::v1::replica::PortKind;
use millrace_proto::v1::update::Type;
use millrace_proto::v1::{self, CloneSessionEntry, MulticastGroupEntry, PacketReplicationEngineEntry};

use super::{Sink, Translator, change, nonzero, one_or_all};
use crate::p4runtime::binding::Ports;
use crate::p4runtime::fault::{Fault, invalid, natural};
use crate::store::{Multicast, Replica, Session, Update, View};

impl Translator<'_> {
    pub(super) fn write_multicast(&self, kind: Type, group: &MulticastGroupEntry) -> Result<Update, Fault> {
        let change = change(kind, || {
            Ok(Multicast {
                replicas: self.decode_replicas(&group.replicas)?,
                nodes: Vec::new(),
                metadata: group.metadata.to_vec(),
            })
        })?;
        Ok(Update::Multicast { id: nonzero("multicast_group_id", group.multicast_group_id)?, change })
    }

    pub(super) fn write_session(&self, kind: Type, session: &CloneSessionEntry) -> Result<Update, Fault> {
        let change = change(kind, || {
            Ok(Session {
                replicas: self.decode_replicas(&session.replicas)?,
                group: None,
                class_of_service: natural("class_of_service", session.class_of_service)?,
                truncate: natural("packet_length_bytes", session.packet_length_bytes)?,
            })
        })?;
        Ok(Update::Session { id: nonzero("session_id", session.session_id)?, change })
    }

    fn decode_replicas(&self, replicas: &[v1::Replica]) -> Result<Vec<Replica>, Fault> {
        let ports = &self.binding.ports;
        let decode = |replica: &v1::Replica| {
            let (port, legacy) = match &replica.port_kind {
                Some(PortKind::Port(port)) => (ports.decode(port)?, false),
                Some(PortKind::EgressPort(port)) => (ports.check(*port)?, true),
                // To a 1.0 client, port 0 is a default value, which it does not send.
                None => (0, true),
            };
            let backups = replica.backup_replicas.iter().map(|backup| match ports.decode(&backup.port)? {
                same if same == port => Err(invalid(format!("port {port} cannot be its own backup"))),
                other => Ok((other, natural("an instance", backup.instance)?)),
            });
            let backups = backups.collect::<Result<_, _>>()?;
            Ok(Replica { port, instance: natural("an instance", replica.instance)?, backups, legacy })
        };
        replicas.iter().map(decode).collect()
    }
}

/// A query that says neither which reads both.
pub(super) fn read(view: View<'_>, query: &PacketReplicationEngineEntry, sink: Sink<'_>) -> Result<(), Fault> {
    let (groups, sessions) = match &query.r#type {
        Some(Replication::MulticastGroupEntry(group)) => (Some(group.multicast_group_id), None),
        Some(Replication::CloneSessionEntry(session)) => (None, Some(session.session_id)),
        None => (Some(0), Some(0)),
    };
    let mut emit =
        |entry| sink(Entity::PacketReplicationEngineEntry(PacketReplicationEngineEntry { r#type: Some(entry) }));
    for (multicast_group_id, group) in
        groups.into_iter().flat_map(|id| one_or_all(id, |id| view.multicast(id), view.multicasts()))
    {
        let (replicas, metadata) = (encode_replicas(view.replicas(group)), group.metadata.clone().into());
        emit(Replication::MulticastGroupEntry(MulticastGroupEntry { multicast_group_id, replicas, metadata }))?;
    }
    for (session_id, session) in
        sessions.into_iter().flat_map(|id| one_or_all(id, |id| view.session(id), view.sessions()))
    {
        // A runtime command can point a session at a group, which appears as that group's replicas.
        let of_group = session.group.and_then(|id| view.multicast(id)).map(|group| view.replicas(group));
        let replicas = encode_replicas([session.replicas.clone(), of_group.unwrap_or_default()].concat());
        emit(Replication::CloneSessionEntry(CloneSessionEntry {
            session_id,
            replicas,
            class_of_service: session.class_of_service.into(),
            packet_length_bytes: session.truncate.try_into().unwrap_or(i32::MAX),
        }))?;
    }
    Ok(())
}

fn encode_replicas(replicas: Vec<Replica>) -> Vec<v1::Replica> {
    let encode = |Replica { port, instance, backups, legacy }| v1::Replica {
        port_kind: Some(if legacy { PortKind::EgressPort(port) } else { PortKind::Port(Ports::encode(port)) }),
        instance: instance.into(),
        backup_replicas: (backups.into_iter())
            .map(|(port, instance)| v1::BackupReplica { port: Ports::encode(port), instance: instance.into() })
            .collect(),
    };
    replicas.into_iter().map(encode).collect()
}
