//! Header types, their instances, and the metadata that belongs to the switch.

use std::rc::Rc;

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{Bits, Expr as Ir, HeaderId, VarId};

use super::ast::{self, Expr, Name};
use super::declarations::{STANDARD_METADATA, STANDARD_TYPE};
use super::names::Namespace;
use super::properties::{Properties, one_of};
use super::references::{Binding, Scope};
use super::values::{Type, Value};
use super::{Compiler, Result, fail};
use crate::diagnostics::Diagnostic;
use crate::lower::{Int, Stack};
use crate::source::Span;

/// BMv2 gives the fields of these instances the meaning of v1model's fields of the same names.
const INTRINSIC: [&str; 2] = ["intrinsic_metadata", "queueing_metadata"];
const STANDARD_FIELDS: [&str; 8] = [
    "ingress_port",
    "packet_length",
    "egress_spec",
    "egress_port",
    "egress_instance",
    "instance_type",
    "parser_status",
    "parser_error_location",
];
/// The bits of `parser_status` and of `parser_error_location`.
const STATUS_BITS: u32 = 16;

pub struct HeaderType<'a> {
    pub fields: Namespace<'a, Type>,
    /// The position of the variable-length field, and the length of the whole header in bytes.
    pub varbit: Option<(usize, &'a Expr<'a>)>,
}

pub struct Instance<'a> {
    pub name: &'a str,
    pub header_type: Rc<HeaderType<'a>>,
    /// One, unless it is a stack.
    pub elements: Vec<Element>,
    pub stack: Option<Stack>,
}

pub struct Element {
    /// `None` for metadata.
    pub header: Option<HeaderId>,
    pub fields: Vec<VarId>,
}

impl<'a> Compiler<'a> {
    pub(super) fn declare_instances(&mut self) {
        let mut types = Namespace::new("header type");
        let standard = self.declare_standard_metadata();
        self.each([standard], |_, standard| types.insert(built_in(STANDARD_TYPE), standard?));
        self.each(self.declared.header_types.iter(), |this, (name, declared)| {
            types.insert(name, Rc::new(this.header_type(name, declared)?))
        });
        if self.reporter.has_errors() {
            return;
        }
        self.each(self.declared.instances.iter(), |this, (name, declared)| {
            let instance = this.instance(name, declared, types.get(declared.header_type)?.clone())?;
            this.instances.insert(name, Rc::new(instance))
        });
    }

    fn declare_standard_metadata(&mut self) -> Result<Rc<HeaderType<'a>>> {
        let (mut types, mut fields) = (Namespace::new("field"), Vec::new());
        for name in STANDARD_FIELDS {
            let bound = self.v1.standard.field(if name == "egress_instance" { "egress_rid" } else { name }).copied();
            let var = bound.unwrap_or_else(|| self.code.variable(format!("{STANDARD_METADATA}.{name}"), STATUS_BITS));
            types.insert(built_in(name), Type::unsigned(self.code.width(var)))?;
            fields.push(var);
        }
        let header_type = Rc::new(HeaderType { fields: types, varbit: None });
        let elements = vec![Element { header: None, fields }];
        let instance = Instance { name: STANDARD_METADATA, header_type: header_type.clone(), elements, stack: None };
        self.instances.insert(built_in(STANDARD_METADATA), Rc::new(instance)).map(|()| header_type)
    }

    /// A field of `standard_metadata`.
    pub(super) fn standard_field(&self, name: &'static str) -> Result<VarId> {
        let standard = self.instances.get(built_in(STANDARD_METADATA))?;
        Ok(standard.elements[0].fields[standard.header_type.fields.position(built_in(name))?])
    }

    /// A constant number of bits.
    pub(super) fn width(&mut self, expr: &'a Expr<'a>) -> Result<u32> {
        self.bounded(expr, "a width", 1..=MAX_WIDTH)
    }

    /// A type of `width` bits, which may be `signed` and `saturating`.
    pub(super) fn modified(&self, width: u32, modifiers: &[Name<'a>]) -> Result<Type> {
        modifiers.iter().try_fold(Type::unsigned(width), |ty, &modifier| {
            let (signed, saturating) = (Type { signed: true, ..ty }, Type { saturating: true, ..ty });
            one_of(modifier, &[("signed", signed), ("saturating", saturating)])
        })
    }

    pub(super) fn header_type(&mut self, name: Name<'a>, declared: &'a ast::HeaderType<'a>) -> Result<HeaderType<'a>> {
        let properties = Properties::new(name, &declared.properties, &["length", "max_length"])?;
        let mut widths = Vec::new();
        for field in &declared.fields {
            let width = field.width.as_ref().map(|width| self.width(width)).transpose()?;
            self.spend(field.name.span, width.unwrap_or(0) as usize / 64)?;
            widths.push(width);
        }
        let mut varying = (0..widths.len()).filter(|&position| widths[position].is_none());
        let (first, second) = (varying.next(), varying.next());
        if let Some(second) = second {
            return fail(declared.fields[second].name.span, "only one field may have the width `*`");
        }
        let (mut varbit, mut longest) = (None, 0);
        if let Some(position) = first {
            let leading = declared.fields.iter().zip(&widths).take(position);
            let leading = leading.map(|(field, width)| (field.name.text, Bits::ones(width.unwrap_or(0)).into()));
            let fixed = widths.iter().flatten().map(|&width| u64::from(width)).sum::<u64>() / 8;
            varbit = Some((position, properties.required("length")?));
            longest = self.longest_varbit(properties, leading.collect(), fixed)?;
        } else if let Some(property) = declared.properties.first() {
            let message = format!("`{}` has no effect on a header of fixed length", property.name.text);
            self.reporter.push(Diagnostic::warning(property.name.span, message));
        }
        let mut fields = Namespace::new("field");
        for (field, width) in declared.fields.iter().zip(widths) {
            fields.insert(field.name, self.modified(width.unwrap_or(longest), &field.modifiers)?)?;
        }
        Ok(HeaderType { fields, varbit })
    }

    /// The most bits of a variable-length field. Without a `max_length`, that is the length which a header has when
    /// all of its `leading` fields are ones.
    fn longest_varbit(&mut self, properties: Properties<'a>, leading: Vec<(&'a str, Ir)>, fixed: u64) -> Result<u32> {
        let fixed = u32::try_from(fixed).unwrap_or(u32::MAX - MAX_WIDTH);
        let room = MAX_WIDTH / 8;
        let largest = self.header_length(properties.required("length")?, leading)?;
        let bytes = match properties.value("max_length")? {
            Some(stated) => self.bounded(stated, "`max_length`", fixed..=fixed + room)?,
            None => largest.as_constant().and_then(|bytes| bytes.try_into().ok()).unwrap_or(u32::MAX),
        };
        Ok(bytes.saturating_sub(fixed).min(room) * 8)
    }

    /// The bytes of a header whose fields before the variable one have these values. Nothing wraps.
    pub(super) fn header_length(&mut self, length: &'a Expr<'a>, leading: Vec<(&'a str, Ir)>) -> Result<Int> {
        let bind = |(name, value)| (name, Binding::Value(Value::untyped(Int::unsigned(value))));
        let scope = Scope { bindings: leading.into_iter().map(bind).collect(), is_length: true, ..Scope::default() };
        self.within(scope, |this| this.value(length)).map(|length| length.int)
    }

    fn instance(
        &mut self,
        name: Name<'a>,
        declared: &'a ast::Instance<'a>,
        header_type: Rc<HeaderType<'a>>,
    ) -> Result<Instance<'a>> {
        let fields: Vec<_> = header_type.fields.iter().map(|(name, ty)| (name.text, ty.width)).collect();
        let cost = fields.iter().map(|field| field.1 as usize / 64 + 1).sum::<usize>() + 1;
        let varbit = header_type.varbit.map(|(position, _)| position);
        self.spend(name.span, cost)?;
        if declared.is_metadata {
            if varbit.is_some() {
                return fail(name.span, "metadata cannot have a variable-length field");
            }
            let fields = self.metadata_fields(name, declared, &header_type)?;
            return Ok(Instance {
                name: name.text,
                header_type,
                elements: vec![Element { header: None, fields }],
                stack: None,
            });
        }
        let bits: u64 = fields.iter().map(|field| u64::from(field.1)).sum();
        if !bits.is_multiple_of(8) {
            let message = format!("header `{}` has {bits} bits, which is not a whole number of bytes", name.text);
            return fail(name.span, message);
        }
        let size =
            declared.stack_size.as_ref().map(|size| self.bounded(size, "a stack's size", 1..=u32::MAX)).transpose()?;
        let mut elements = Vec::new();
        for index in 0..size.unwrap_or(1) {
            self.spend(name.span, cost)?;
            let shown = if size.is_some() { format!("{}[{index}]", name.text) } else { name.text.into() };
            let header = self.code.declare_header(&shown, &fields, varbit);
            elements.push(Element { header: Some(header), fields: self.code.headers[header.index()].fields.clone() });
        }
        let stack =
            size.map(|_| self.code.declare_stack(elements.iter().map(|e| e.header.into_iter().collect()).collect()));
        Ok(Instance { name: name.text, header_type, elements, stack })
    }

    fn metadata_fields(
        &mut self,
        name: Name<'a>,
        declared: &'a ast::Instance<'a>,
        header_type: &HeaderType<'a>,
    ) -> Result<Vec<VarId>> {
        let variable = |(field, ty): (Name<'a>, &Type)| {
            let bound = self.v1.standard.field(field.text).filter(|_| INTRINSIC.contains(&name.text)).copied();
            bound.unwrap_or_else(|| self.code.variable(format!("{}.{}", name.text, field.text), ty.width))
        };
        let fields: Vec<_> = header_type.fields.iter().map(variable).collect();
        let mut seen = Namespace::new("initial value");
        for initialiser in &declared.initialisers {
            seen.insert(initialiser.name, ())?;
            let [item] = &initialiser.items[..] else {
                return fail(initialiser.name.span, "a field takes one initial value");
            };
            let var = fields[header_type.fields.position(initialiser.name)?];
            self.code.variables[var.index()].initial = self.constant_bits(&item.value, self.code.width(var))?;
        }
        Ok(fields)
    }
}

fn built_in(text: &'static str) -> Name<'static> {
    Name { text, span: Span::default() }
}
