//! The workers' view of all that the control plane has installed.

use millrace_ir::control::Replica;
use millrace_ir::schema::Key;
use millrace_ir::{ActionId, Bits, HashId, ProfileId, Schema, TableId, ValueSetId};
use millrace_tables::View;

use super::records::{self, Arena, Record};
use super::{Layout, Store};

/// The view of each store, in the order of the [`Layout`].
pub(crate) type Views = *const *const View;

/// Reads one configuration.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    layout: &'a Layout,
    arena: &'a Arena,
    views: Views,
}

/// The outcome of applying a table.
pub(crate) struct Found {
    pub hit: bool,
    pub slot: u32,
    pub action: ActionId,
    /// The limbs of each in turn.
    pub arguments: Vec<u64>,
}

/// A `Session`, as workers read it.
pub(crate) struct CloneSession<Replicas> {
    pub truncate: u64,
    pub class_of_service: u64,
    pub group: Option<u32>,
    pub own: Replicas,
}

impl<'a> Rules<'a> {
    /// # Safety
    /// The three belong to one instance. For `'a`, this thread is inside as a reader and has been since it loaded
    /// `views`, or it is the writer.
    pub unsafe fn new(layout: &'a Layout, arena: &'a Arena, views: Views) -> Self {
        Self { layout, arena, views }
    }

    /// `key` is packed as the store's shape says.
    #[inline]
    fn lookup(&self, store: Store, key: &[u64]) -> u32 {
        // SAFETY: there is a view for each store, alive by the promise of `new`.
        unsafe { (**self.views.add(self.layout.index(store))).lookup(key) }
    }

    /// A lone exact field is packed as itself, and `number` fits the store's.
    #[inline]
    fn numbered(&self, store: Store, number: u64) -> u32 {
        self.lookup(store, &[number])
    }

    /// `index` comes from one of our lookups, or is 0.
    fn record(&self, index: u32) -> Record<'a> {
        // SAFETY: a record is released only after it is unlinked and every reader that was inside has left.
        unsafe { self.arena.record(index) }
    }

    fn list(&self, store: Store, number: u64) -> &'a [u64] {
        self.record(self.numbered(store, number)).words
    }

    /// The record of the member that an entry or default of an indirect table leads to, or else `index` itself.
    ///
    /// # Safety
    /// `index` is 0, or a lookup in these rules gave it.
    pub unsafe fn follow(&self, profile: ProfileId, index: u32, selector: u64) -> u32 {
        let record = self.record(index);
        let member = match record.kind {
            records::MEMBER => record.words[0],
            records::GROUP => match self.list(Store::Groups(profile), record.words[0]) {
                [] => return 0,
                members => members[(selector % members.len() as u64) as usize],
            },
            _ => return index,
        };
        self.numbered(Store::Members(profile), member)
    }

    /// Applies a table the plain way. It allocates.
    pub fn apply(&self, schema: &Schema, table: TableId, key: &[Bits], selector: u64) -> Found {
        let shape = &self.layout.shapes[table.index()];
        let mut words = vec![0; shape.words()];
        shape.pack(&key.iter().map(Bits::limbs).collect::<Vec<_>>(), &mut words);
        let entry = self.lookup(Store::Entries(table), &words);
        let (hit, value) =
            (entry != 0, if entry == 0 { self.numbered(Store::Defaults, table.0.into()) } else { entry });
        if let Some(packing) = self.layout.tables[table.index()].packing {
            let (action, arguments, slot) = packing.unpack(schema, value);
            return Found { hit, slot, action, arguments };
        }
        // SAFETY: we have just looked the record up.
        let follow = |profile| unsafe { self.follow(profile, value, selector) };
        let call = self.record(schema.tables[table.index()].profile.map_or(value, follow));
        Found { hit, slot: self.record(value).slot, action: ActionId(call.kind.into()), arguments: call.words.to_vec() }
    }

    pub fn pack_replica(replica: &Replica) -> u64 {
        u64::from(replica.instance) << 32 | u64::from(replica.port)
    }

    fn replicas(words: &'a [u64]) -> impl ExactSizeIterator<Item = Replica> + use<'a> {
        words.iter().map(|&word| Replica { port: word as u32, instance: (word >> 32) as u16 })
    }

    pub fn multicast(&self, group: u32) -> impl ExactSizeIterator<Item = Replica> + use<'a> {
        Self::replicas(self.list(Store::Multicast, group.into()))
    }

    pub fn session(&self, session: u32) -> Option<CloneSession<impl Iterator<Item = Replica> + use<'a>>> {
        let (&[truncate, class_of_service, group], own) =
            self.list(Store::Sessions, session.into()).split_first_chunk()?;
        let group = group.checked_sub(1).map(|group| group as u32);
        Some(CloneSession { truncate, class_of_service, group, own: Self::replicas(own) })
    }

    /// `key` and `care` each have the limbs of all the keys in turn. Only the bits in `care` count.
    pub fn in_value_set(&self, set: ValueSetId, keys: &[Key], key: &[u64], care: &[u64]) -> bool {
        let members = self.list(Store::ValueSets, set.0.into());
        members.chunks_exact((key.len() * 3).max(1)).any(|member| {
            let mut start = 0;
            keys.iter().all(|each| {
                let limbs = Bits::limbs_for(each.field.width);
                let (key, care, member) = (&key[start..], &care[start..], &member[start * 3..]);
                start += limbs;
                let value = || (0..limbs).rev().map(|i| key[i] & member[i] & care[i]);
                let bound = |which: usize| (0..limbs).rev().map(move |i| member[which * limbs + i] & care[i]);
                bound(1).le(value()) && value().le(bound(2))
            })
        })
    }

    /// The parameters of a custom hash.
    pub fn hash(&self, hash: HashId) -> &'a [u64] {
        self.list(Store::Hashes, hash.0.into())
    }
}
