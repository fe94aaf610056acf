//! Header types and their instances: headers, metadata, stacks, unions and field aliases.

use std::rc::Rc;

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{HeaderId, VarId};
use rustc_hash::FxHashMap;

use super::Node;
use super::fault::Result;
use super::json::Json;
use super::names::{Ids, Names};
use crate::lower::{Code, Stack};

/// p4c's instance for all loose variables, whose fields bear their own names.
const SCALARS: &str = "scalars";
const VALIDITY: &str = "$valid$";

#[derive(Clone, Copy, Debug, Default)]
pub struct Arithmetic {
    pub signed: bool,
    pub saturating: bool,
}

struct HeaderType<'a> {
    fields: Vec<(&'a str, u32)>,
    arithmetic: Vec<Arithmetic>,
    positions: Names<'a, usize>,
    varbit: Option<usize>,
    length: Option<Node<'a>>,
}

pub type Union = Rc<[HeaderId]>;

/// A stack of unions, and the position of each member by name.
pub type UnionStack<'a> = (Rc<Stack>, Rc<Names<'a, usize>>);

pub struct Instances<'a> {
    pub headers: Names<'a, HeaderId>,
    pub stacks: Names<'a, Rc<Stack>>,
    pub unions: Names<'a, Union>,
    pub union_stacks: Names<'a, UnionStack<'a>>,
    /// By `HeaderId`.
    types: Vec<Rc<HeaderType<'a>>>,
    arithmetic: FxHashMap<VarId, Arithmetic>,
    aliases: FxHashMap<&'a str, VarId>,
}

/// A width in bits, within the limit.
pub fn width(json: &Json<'_>) -> Result<u32> {
    let width = json.u32()?;
    if width > MAX_WIDTH {
        return Err(json.fault(format!("a width of {width} bits is past the limit of {MAX_WIDTH}")));
    }
    Ok(width)
}

impl<'a> HeaderType<'a> {
    fn read(json: Node<'a>) -> Result<Self> {
        let positions = Names::new("field");
        let length = json.optional("length_exp");
        let mut this = Self { fields: Vec::new(), arithmetic: Vec::new(), positions, varbit: None, length };
        for (position, field) in json.list("fields")?.iter().enumerate() {
            let [name, bits, options @ ..] = field.items()? else {
                return Err(field.fault("a field needs a name and a width"));
            };
            let varying = bits.text().is_ok_and(|text| text == "*");
            if varying && this.varbit.replace(position).is_some() {
                return Err(field.fault("a header can have only one variable-length field"));
            }
            let option = |index: usize| options.get(index).map_or(Ok(false), Json::bool);
            this.arithmetic.push(Arithmetic { signed: option(0)?, saturating: option(1)? });
            this.fields.push((name.name()?, if varying { 0 } else { width(bits)? }));
            this.positions.insert(name, position)?;
        }
        if let Some(position) = this.varbit {
            let fixed: u64 = this.fields.iter().map(|field| u64::from(field.1)).sum();
            let longest = json.get("max_length")?;
            let bytes = u64::from(longest.u32()?).checked_sub(fixed / 8).filter(|&bytes| bytes * 8 <= MAX_WIDTH.into());
            let fault = || longest.fault(format!("`max_length` must leave the field from 0 to {MAX_WIDTH} bits"));
            this.fields[position].1 = bytes.ok_or_else(fault)? as u32 * 8;
        }
        Ok(this)
    }
}

impl<'a> Instances<'a> {
    pub fn declare(root: Node<'a>, code: &mut Code) -> Result<Self> {
        let mut this = Self {
            headers: Names::new("header"),
            stacks: Names::new("header stack"),
            unions: Names::new("header union"),
            union_stacks: Names::new("header union stack"),
            types: Vec::new(),
            arithmetic: FxHashMap::default(),
            aliases: FxHashMap::default(),
        };
        let ids = this.declare_headers(root, code)?;
        for json in root.list("header_stacks")? {
            let elements = json.list("header_ids")?.iter().map(|id| Ok(vec![ids.get(id)?])).collect::<Result<_>>()?;
            this.stacks.insert(json.get("name")?, stack(json, elements, code)?)?;
        }
        this.declare_unions(root, &ids, code)?;
        for alias in root.list("field_aliases")? {
            let [name, field] = alias.tuple()?;
            this.aliases.insert(name.name()?, this.field(field, code)?);
        }
        Ok(this)
    }

    fn declare_headers(&mut self, root: Node<'a>, code: &mut Code) -> Result<Ids<HeaderId>> {
        let mut types = Names::new("header type");
        let mut ids = Ids::new("header");
        for json in root.list("header_types")? {
            types.insert(json.get("name")?, Rc::new(HeaderType::read(json)?))?;
        }
        for json in root.list("headers")? {
            let name = json.get("name")?;
            let kind = types.get(json.get("header_type")?)?;
            json.locate(code.spend(kind.fields.iter().map(|field| field.1 as usize / 64 + 1).sum()))?;
            let header = code.declare_header(name.name()?, &kind.fields, kind.varbit);
            if json.flag("metadata", false)? {
                code.make_metadata(header);
            }
            for (position, var) in code.headers[header.index()].fields.clone().into_iter().enumerate() {
                self.arithmetic.insert(var, kind.arithmetic[position]);
                if name.name()? == SCALARS {
                    code.variables[var.index()].name = kind.fields[position].0.into();
                }
            }
            self.types.push(kind);
            self.headers.insert(name, header)?;
            ids.insert(json, header)?;
        }
        Ok(ids)
    }

    fn declare_unions(&mut self, root: Node<'a>, header_ids: &Ids<HeaderId>, code: &mut Code) -> Result {
        let mut types = Names::new("header union type");
        let mut ids = Ids::new("header union");
        for json in root.list("header_union_types")? {
            let mut members = Names::new("member");
            for (position, member) in json.list("headers")?.iter().enumerate() {
                members.insert(&member.tuple::<2>()?[0], position)?;
            }
            types.insert(json.get("name")?, (Rc::new(members), json.list("headers")?.len()))?;
        }
        for json in root.list("header_unions")? {
            let members: Union = json.list("header_ids")?.iter().map(|id| header_ids.get(id)).collect::<Result<_>>()?;
            code.declare_union(&members);
            json.locate(code.spend(0))?;
            self.unions.insert(json.get("name")?, members.clone())?;
            ids.insert(json, members)?;
        }
        for json in root.list("header_union_stacks")? {
            let (members, count) = types.get(json.get("union_type")?)?;
            let element = |id| {
                json.locate(code.spend(count))?;
                let union = Some(ids.get(id)?).filter(|union| union.len() == count);
                union.map(|union| union.to_vec()).ok_or_else(|| json.fault("an element is not of the stack's type"))
            };
            let elements = json.list("header_union_ids")?.iter().map(element).collect::<Result<_>>()?;
            self.union_stacks.insert(json.get("name")?, (stack(json, elements, code)?, members))?;
        }
        Ok(())
    }

    /// The variable of a field of `header`, or of its hidden validity.
    pub fn member(&self, header: HeaderId, name: &Json<'_>, code: &Code) -> Result<VarId> {
        let declared = &code.headers[header.index()];
        match name.name()? {
            VALIDITY => Ok(declared.valid),
            _ => Ok(declared.fields[self.types[header.index()].positions.get(name)?]),
        }
    }

    pub fn find_member(&self, header: HeaderId, name: &str, code: &Code) -> Option<VarId> {
        Some(code.headers[header.index()].fields[self.types[header.index()].positions.find(name)?])
    }

    /// The variable of a pair of header and field.
    pub fn field(&self, pair: &Json<'_>, code: &Code) -> Result<VarId> {
        let [header, field] = pair.tuple()?;
        let (header_name, field_name) = (header.name()?, field.name()?);
        let direct = self.headers.find(header_name).and_then(|header| self.find_member(header, field_name, code));
        match direct.or_else(|| self.find(header_name, field_name, code)) {
            Some(var) => Ok(var),
            None => self.member(self.headers.get(header)?, field, code),
        }
    }

    /// A field that the switch knows by name, or the field that an alias puts in its place.
    pub fn find(&self, header: &str, field: &str, code: &Code) -> Option<VarId> {
        let aliased = self.aliases.get(&*format!("{header}.{field}")).copied();
        aliased.or_else(|| self.find_member(self.headers.find(header)?, field, code))
    }

    pub fn arithmetic(&self, var: VarId) -> Arithmetic {
        self.arithmetic.get(&var).copied().unwrap_or_default()
    }

    /// The `length_exp` of a header's type.
    pub fn length(&self, header: HeaderId) -> Option<Node<'a>> {
        self.types[header.index()].length
    }
}

/// Whether two lists of headers can be assigned to each other.
pub fn alike(a: &[HeaderId], b: &[HeaderId], code: &Code) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(&a, &b)| code.same_layout(a, b))
}

fn stack(json: &Json<'_>, elements: Vec<Vec<HeaderId>>, code: &mut Code) -> Result<Rc<Stack>> {
    let variables = elements.iter().flatten().map(|header| code.headers[header.index()].fields.len() + 1).sum();
    json.locate(code.spend(variables))?;
    if !elements.iter().all(|element| alike(element, &elements[0], code)) {
        return Err(json.fault("the elements of a stack are not all of one type"));
    }
    Ok(Rc::new(code.declare_stack(elements)))
}
