//! The primitive actions and what each of their operands is for.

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

/// The roles of a primitive's operands, and how many of the last may be left out.
pub type Primitive = (&'static [Role], usize);

use Role::{Any, Bits, Cell, Counter, Index, Meter, Operand, Reference, Register, Result};

/// Those of the specification, and those that p4c adds.
const PRIMITIVES: [(&str, Primitive); 22] = [
    ("no_op drop mark_for_drop exit", (&[], 0)),
    ("add_header remove_header", (&[Reference], 0)),
    ("copy_header", (&[Reference, Reference], 0)),
    ("push pop", (&[Reference, Any], 1)),
    ("modify_field", (&[Result, Operand, Operand], 1)),
    ("add_to_field subtract_from_field bit_not", (&[Result, Operand], 0)),
    ("add subtract min max modify_field_rng_uniform", (&[Result, Operand, Operand], 0)),
    ("bit_and bit_or bit_xor bit_nand bit_nor bit_xnor", (&[Result, Operand, Operand], 0)),
    ("bit_andca bit_andcb bit_orca bit_orcb", (&[Result, Operand, Operand], 0)),
    ("shift_left shift_right", (&[Result, Operand, Any], 0)),
    ("funnel_shift_right", (&[Result, Any, Any, Any], 0)),
    ("modify_field_conditionally", (&[Result, Bits(1), Operand], 0)),
    ("modify_field_with_shift", (&[Result, Any, Any, Operand], 0)),
    ("modify_field_with_hash_based_offset", (&[Result, Operand, Reference, Bits(32)], 0)),
    ("count", (&[Counter, Index], 0)),
    ("execute_meter", (&[Meter, Index, Result, Bits(2)], 1)),
    ("register_read", (&[Result, Register, Index], 0)),
    ("register_write", (&[Register, Index, Cell], 0)),
    ("truncate", (&[Bits(32)], 0)),
    ("generate_digest", (&[Bits(32), Reference], 0)),
    ("resubmit recirculate", (&[Reference], 1)),
    (
        "clone_ingress_pkt_to_ingress clone_ingress_pkt_to_egress clone_egress_pkt_to_ingress \
         clone_egress_pkt_to_egress clone_i2i clone_i2e clone_e2i clone_e2e",
        (&[Bits(32), Reference], 1),
    ),
];

pub fn primitive(name: &str) -> Option<Primitive> {
    PRIMITIVES.iter().find(|(names, _)| names.split(' ').any(|each| each == name)).map(|&(_, primitive)| primitive)
}

pub fn primitive_names<'a>() -> impl Iterator<Item = &'a str> {
    PRIMITIVES.iter().flat_map(|(names, _)| names.split(' '))
}
