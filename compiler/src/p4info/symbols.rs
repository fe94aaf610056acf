//! Ids and aliases, assigned as p4c assigns them so that controllers need no change.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use millrace_ir::schema::Info;
use millrace_proto::config::p4_ids::Prefix;

use super::Error;

const SUFFIX_MASK: u32 = 0x00ff_ffff;

pub struct Symbols<'a> {
    ids: HashMap<(Prefix, &'a str), u32>,
    /// How many distinct names end in each dotted suffix.
    suffixes: HashMap<&'a str, usize>,
}

impl<'a> Symbols<'a> {
    pub fn assign(objects: &[(Prefix, &'a Info)]) -> Result<Self, Error> {
        let mut owners = HashMap::new();
        let mut unnumbered = BTreeSet::new();
        for &(kind, info) in objects {
            let name = info.name.as_str();
            let Some(given) = info.id else {
                unnumbered.insert((kind, name));
                continue;
            };
            if ![0, kind as u32].contains(&(given >> 24)) {
                return Err(Error::WrongPrefix { name: name.into(), id: given, prefix: kind as u32 });
            }
            let id = (kind as u32) << 24 | given;
            if let Some((_, first)) = owners.insert(id, (kind, name)).filter(|&(_, first)| first != name) {
                return Err(Error::SameId { first: first.into(), second: name.into(), id });
            }
        }
        for (kind, name) in unnumbered {
            let mut id = (kind as u32) << 24 | one_at_a_time(name) & SUFFIX_MASK;
            while owners.contains_key(&id) {
                id = id & !SUFFIX_MASK | (id + 1) & SUFFIX_MASK;
            }
            owners.insert(id, (kind, name));
        }
        let mut suffixes = HashMap::new();
        for name in objects.iter().map(|(_, info)| info.name.as_str()).collect::<BTreeSet<_>>() {
            dotted_suffixes(name).for_each(|suffix| *suffixes.entry(suffix).or_default() += 1);
        }
        Ok(Self { ids: owners.into_iter().map(|(id, symbol)| (symbol, id)).collect(), suffixes })
    }

    /// Zero for an object that P4Info leaves out.
    pub fn id(&self, kind: Prefix, info: &Info) -> u32 {
        self.ids.get(&(kind, info.name.as_str())).copied().unwrap_or(0)
    }

    /// The shortest dotted suffix that no other name ends in.
    pub fn alias<'n>(&self, name: &'n str) -> &'n str {
        dotted_suffixes(name).find(|suffix| self.suffixes.get(suffix) == Some(&1)).unwrap_or(name)
    }
}

/// The ids of the keys, parameters or fields of `owner`: from `@id`, or else the lowest free numbers in order.
pub fn member_ids<'a>(owner: &Info, members: impl Iterator<Item = &'a Info> + Clone) -> Result<Vec<u32>, Error> {
    let mut taken = BTreeMap::new();
    for (member, id) in members.clone().filter_map(|member| Some((member, member.id?))) {
        let place = |member: &Info| format!("{} of {}", member.name, owner.name);
        if id == 0 {
            return Err(Error::ZeroId(place(member)));
        }
        if let Some(first) = taken.insert(id, member) {
            return Err(Error::SameId { first: place(first), second: place(member), id });
        }
    }
    let mut free = (1..).filter(|id| !taken.contains_key(id));
    Ok(members.filter_map(|member| member.id.or_else(|| free.next())).collect())
}

/// Shortest first, ending with the whole name.
fn dotted_suffixes(name: &str) -> impl Iterator<Item = &str> {
    name.rmatch_indices('.').map(|(dot, _)| &name[dot + 1..]).chain([name])
}

/// Bob Jenkins's hash.
fn one_at_a_time(name: &str) -> u32 {
    let spread = |hash: u32, shift: u32| hash.wrapping_add(hash << shift);
    let fold = |hash: u32, shift: u32| hash ^ hash >> shift;
    let hash = name.bytes().fold(0u32, |hash, byte| fold(spread(hash.wrapping_add(byte.into()), 10), 6));
    spread(fold(spread(hash, 3), 11), 15)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbered(name: &str, id: u32) -> Info {
        Info { id: Some(id), ..Info::named(name) }
    }

    #[test]
    fn a_given_id_is_reserved_first_and_a_collision_takes_the_next() {
        let hashed = Info::named("NoAction");
        let given = numbered("z", 21_257_015 & SUFFIX_MASK);
        let symbols = Symbols::assign(&[(Prefix::Action, &hashed), (Prefix::Action, &given)]).unwrap();
        assert_eq!(symbols.id(Prefix::Action, &given), 21_257_015);
        assert_eq!(symbols.id(Prefix::Action, &hashed), 21_257_016);
    }

    #[test]
    fn ids_that_clash_or_have_another_kinds_prefix_are_refused() {
        let a = numbered("a", 5);
        let b = numbered("b", 0x0200_0005);
        let foreign = numbered("c", 0x0100_0001);
        assert!(Symbols::assign(&[(Prefix::Action, &a), (Prefix::Table, &b)]).is_ok());
        assert!(matches!(Symbols::assign(&[(Prefix::Table, &a), (Prefix::Table, &b)]), Err(Error::SameId { .. })));
        assert!(matches!(Symbols::assign(&[(Prefix::Table, &foreign)]), Err(Error::WrongPrefix { .. })));
    }

    #[test]
    fn an_alias_is_unique_among_objects_of_all_kinds() {
        let names = ["in.a.t", "out.b.t", "in.u", "u", "in.v"].map(Info::named);
        let kinds = [Prefix::Table, Prefix::Action].into_iter().cycle();
        let symbols = Symbols::assign(&kinds.zip(&names).collect::<Vec<_>>()).unwrap();
        assert_eq!(names.each_ref().map(|info| symbols.alias(&info.name)), ["a.t", "b.t", "in.u", "u", "v"]);
    }

    #[test]
    fn members_take_the_numbers_that_are_left() {
        let members = [Info::named("a"), numbered("b", 1), Info::named("c"), numbered("d", 3)];
        assert_eq!(member_ids(&Info::default(), members.iter()).unwrap(), [2, 1, 4, 3]);
    }
}
