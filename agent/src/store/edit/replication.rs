//! Multicast groups, their nodes, link aggregation groups and clone sessions.

use millrace_ir::limits::MAX_GROUP_SIZE;

use super::{Edit, has_duplicates};
use crate::store::limits::{MAX_METADATA_BYTES, MAX_REPLICATION_OBJECTS};
use crate::store::model::{Multicast, Node, Replica, Session};
use crate::store::record::{Key, Kind, Value};
use crate::store::{Result, ensure};

impl Edit<'_> {
    /// Sorts a list, since BMv2 keeps it as a bit map and replicates in ascending order.
    fn check_list(&self, key: Key, what: &str, list: &mut [u32]) -> Result {
        let fits = list.len() <= MAX_GROUP_SIZE;
        ensure!(fits, ResourceExhausted, "{} can have at most {MAX_GROUP_SIZE} {what}s", self.describe(key));
        ensure!(!has_duplicates(list.iter()), InvalidArgument, "{} would have a {what} twice", self.describe(key));
        list.sort_unstable();
        Ok(())
    }

    pub(super) fn check_lag(&self, key: Key, ports: &mut [u32]) -> Result {
        self.check_list(key, "port", ports)?;
        self.check_room(key, MAX_REPLICATION_OBJECTS)
    }

    pub(super) fn check_node(&self, key: Key, node: &mut Node) -> Result {
        self.check_list(key, "LAG", &mut node.lags)?;
        self.check_lag(key, &mut node.ports)
    }

    fn check_replicas(&self, key: Key, replicas: &[Replica]) -> Result {
        let all = || replicas.iter().flat_map(|it| it.backups.iter().copied().chain([(it.port, it.instance)]));
        let fits = all().count() <= MAX_GROUP_SIZE;
        ensure!(fits, ResourceExhausted, "{} can have at most {MAX_GROUP_SIZE} replicas", self.describe(key));
        let distinct = !has_duplicates(all());
        ensure!(distinct, InvalidArgument, "{} would have the same port and instance twice", self.describe(key));
        self.check_room(key, MAX_REPLICATION_OBJECTS)
    }

    pub(super) fn check_multicast(&self, key: Key, group: &Multicast) -> Result {
        let fits = group.metadata.len() <= MAX_METADATA_BYTES;
        ensure!(fits, ResourceExhausted, "a group's metadata can have at most {MAX_METADATA_BYTES} bytes");
        self.check_list(key, "node", &mut group.nodes.clone())?;
        let before = match self.state.get(key) {
            Some(Value::Multicast(old)) => &old.nodes[..],
            _ => &[],
        };
        let same = group.nodes.iter().zip(before).take_while(|(new, old)| new == old).count();
        for &id in group.nodes[same..].iter().filter(|id| !before.contains(id)) {
            let node = Kind::Node.key(0, id);
            self.check_exists(node)?;
            ensure!(!self.state.is_used(node), FailedPrecondition, "{} is in another group", self.describe(node));
        }
        self.check_replicas(key, &group.replicas)
    }

    pub(super) fn check_session(&self, key: Key, session: &Session) -> Result {
        self.check_replicas(key, &session.replicas)
    }
}
