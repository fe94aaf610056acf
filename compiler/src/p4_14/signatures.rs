//! The primitive actions and what each of their operands is for.

use Role::{Any, Bits, Cell, Counter, Index, Meter, Operand, Reference, Register, Result};

/// What a primitive does with an operand, which gives a type to a parameter that is passed there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The field that is written.
    Result,
    /// A value of the type of the result.
    Operand,
    /// A value of this many bits.
    Bits(u32),
    /// A value of any type.
    Any,
    /// A header, a stack, a field list or a calculation.
    Reference,
    Counter,
    Meter,
    Register,
    /// An index into the counter, meter or register.
    Index,
    /// A value for the register.
    Cell,
}

/// Primitives that take the same operands.
#[derive(Clone, Copy)]
pub struct Primitive {
    names: &'static [&'static str],
    pub roles: &'static [Role],
    /// How many operands must be given.
    pub required: usize,
}

impl Primitive {
    const fn new(names: &'static [&'static str], roles: &'static [Role]) -> Self {
        Self { names, roles, required: roles.len() }
    }

    const fn last_optional(self) -> Self {
        Self { required: self.required - 1, ..self }
    }
}

/// Those of the specification, and those that p4c adds.
const PRIMITIVES: &[Primitive] = &[
    Primitive::new(&["no_op", "drop", "mark_for_drop", "exit"], &[]),
    Primitive::new(&["add_header", "remove_header"], &[Reference]),
    Primitive::new(&["copy_header"], &[Reference, Reference]),
    Primitive::new(&["push", "pop"], &[Reference, Any]).last_optional(),
    Primitive::new(&["modify_field"], &[Result, Operand, Operand]).last_optional(),
    Primitive::new(&["add_to_field", "subtract_from_field", "bit_not"], &[Result, Operand]),
    Primitive::new(&["add", "subtract", "min", "max", "modify_field_rng_uniform"], &[Result, Operand, Operand]),
    Primitive::new(&["bit_and", "bit_or", "bit_xor", "bit_nand", "bit_nor", "bit_xnor"], &[Result, Operand, Operand]),
    Primitive::new(&["bit_andca", "bit_andcb", "bit_orca", "bit_orcb"], &[Result, Operand, Operand]),
    Primitive::new(&["shift_left", "shift_right"], &[Result, Operand, Any]),
    Primitive::new(&["funnel_shift_right"], &[Result, Any, Any, Any]),
    Primitive::new(&["modify_field_conditionally"], &[Result, Bits(1), Operand]),
    Primitive::new(&["modify_field_with_shift"], &[Result, Any, Any, Operand]),
    Primitive::new(&["modify_field_with_hash_based_offset"], &[Result, Operand, Reference, Bits(32)]),
    Primitive::new(&["count"], &[Counter, Index]),
    Primitive::new(&["execute_meter"], &[Meter, Index, Result, Bits(2)]).last_optional(),
    Primitive::new(&["register_read"], &[Result, Register, Index]),
    Primitive::new(&["register_write"], &[Register, Index, Cell]),
    Primitive::new(&["truncate"], &[Bits(32)]),
    Primitive::new(&["generate_digest"], &[Bits(32), Reference]),
    Primitive::new(&["resubmit", "recirculate"], &[Reference]).last_optional(),
    Primitive::new(
        &[
            "clone_ingress_pkt_to_ingress",
            "clone_ingress_pkt_to_egress",
            "clone_egress_pkt_to_ingress",
            "clone_egress_pkt_to_egress",
            "clone_i2i",
            "clone_i2e",
            "clone_e2i",
            "clone_e2e",
        ],
        &[Bits(32), Reference],
    )
    .last_optional(),
];

pub fn primitive(name: &str) -> Option<Primitive> {
    PRIMITIVES.iter().find(|primitive| primitive.names.contains(&name)).copied()
}

pub fn primitive_names<'a>() -> impl Iterator<Item = &'a str> {
    PRIMITIVES.iter().flat_map(|primitive| primitive.names.iter().copied())
}
