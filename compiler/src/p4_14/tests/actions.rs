//! What actions, tables and copies do to a packet.

use millrace_ir::control::Notice;
use millrace_ir::{Bits, DigestId, DropReason};

use super::{abc, always, ingress};
use crate::rig::{Rig, compile};

#[test]
fn all_four_clones_carry_their_field_list_and_start_from_initial_values() {
    // Ingress adds 1 to `h.a` and egress 0x10. A clone shows its metadata in `h.b` and `h.c`.
    let cases = [("clone_i2i", 0, 0x11), ("clone_i2e", 5, 0x10), ("clone_e2i", 0, 0x22), ("clone_e2e", 5, 0x21)];
    for (clone, port, a) in cases {
        let ask = "if (m.kept == 1) { apply(ask_table); }";
        let (in_ingress, in_egress) = if clone.starts_with("clone_i") { (ask, "") } else { ("", ask) };
        let mut rig = Rig::new(&abc(&format!(
            "header_type m_t {{ fields {{ kept : 8; lost : 8; }} }} metadata m_t m {{ kept : 1; lost : 2; }};
             field_list keep {{ m.kept; }} {}{}{}
             control ingress {{ apply(first_table); {in_ingress} }} control egress {{ apply(second_table); {in_egress} }}",
            always("ask", &format!("modify_field(m.kept, 3); modify_field(m.lost, 4); {clone}(9, keep);")),
            always("first", "add_to_field(h.a, 1);"),
            always("second", "add_to_field(h.a, 0x10); modify_field(h.b, m.kept); modify_field(h.c, m.lost);"),
        )));
        rig.mirror(9, 5);
        let sent = rig.send(&[0, 0, 0]).sent;
        assert!(sent.len() == 2 && sent.contains(&(port, vec![a, 3, 2])), "{clone}: {sent:?}");
    }
}

#[test]
fn a_direct_register_has_a_cell_for_each_entry() {
    let mut rig = Rig::new(&abc("register total { width : 4; direct : t; attributes : saturating; }
         action tally() { register_read(h.c, total, 0); add_to_field(h.c, h.b); register_write(total, 0, h.c); }
         table t { reads { h.a : exact; } actions { tally; } } control ingress { apply(t); }"));
    rig.add("t", &[1], "tally", &[]);
    rig.add("t", &[2], "tally", &[]);
    assert_eq!([[1, 5, 0], [2, 1, 0], [1, 20, 0], [1, 0, 0]].map(|packet| rig.rewrite(&packet)[2]), [5, 1, 25, 15]);
}

#[test]
fn fields_saturate_and_extend_as_the_specification_says() {
    let cases = [
        ("add(m.unsigned, h.a, 3);", 14, 15),
        ("subtract(m.unsigned, h.a, 3);", 1, 0),
        ("modify_field(m.unsigned, h.a);", 17, 15),
        ("modify_field(m.unsigned, -100);", 0, 0),
        ("add(m.signed, h.a, 1);", 9, 7),
        ("subtract(m.signed, 0, h.a);", 100, 0xf8),
        ("modify_field(m.plain, h.a);", 17, 1),
        ("modify_field(m.plain, 15); modify_field(m.plain, h.a, 0b0110);", 2, 11),
    ];
    for (body, a, expected) in cases {
        let show = "bit_or(h.c, m.unsigned, m.signed); bit_or(h.c, h.c, m.plain);";
        let fields = "unsigned : 4 (saturating); signed : 4 (signed, saturating); plain : 4;";
        let program = format!(
            "header_type m_t {{ fields {{ {fields} }} }} metadata m_t m; {}",
            ingress(&format!("{body} {show}"))
        );
        assert_eq!(Rig::new(&abc(&program)).rewrite(&[a, 0, 0])[2], expected, "{body}");
    }
}

#[test]
fn last_is_the_highest_valid_element() {
    let mut rig = Rig::new(&format!(
        "header_type one_t {{ fields {{ more : 1; v : 7; }} }} header one_t s[3];
         parser start {{ extract(s[next]); return select(latest.more) {{ 1 : start; 0 : ingress; }} }} {}",
        ingress("modify_field(s[0].v, s[last].v); remove_header(s[last]); add_to_field(s[last].v, 0x10);")
    ));
    assert_eq!(rig.rewrite(&[0x81, 0x82, 3, 0xff]), [0x83, 0x92, 0xff]);
    assert_eq!(rig.rewrite(&[0x81, 2, 0xff]), [0x92, 0xff]);
}

#[test]
fn parameters_get_the_widest_type_that_they_are_used_as() {
    let program = compile(&abc(
        "counter hits { type : packets; instance_count : 100; }
         action send(to) { modify_field(standard_metadata.egress_spec, to); }
         action act(port, unused, index, byte) { modify_field(h.a, port); send(port); count(hits, index); add(h.b, h.c, byte + 1); }
         table t { actions { act; } } control ingress { apply(t); }",
    ));
    let params: Vec<_> =
        program.schema.actions[0].params.iter().map(|param| (&*param.info.name, param.width)).collect();
    assert_eq!(params, [("port", 9), ("index", 7), ("byte", 8)]);
}

#[test]
fn an_action_takes_fields_and_headers_by_reference_and_values_as_they_are() {
    let helpers = "action swap(x, y, old) { modify_field(x, y); modify_field(y, old); } action strip(header) { remove_header(header); }";
    assert_eq!(Rig::new(&abc(&(ingress("swap(h.a, h.b, h.a);") + helpers))).rewrite(&[1, 2, 3]), [2, 1, 3]);
    assert_eq!(Rig::new(&abc(&(ingress("strip(h);") + helpers))).rewrite(&[1, 2, 3, 4]), [4]);
}

#[test]
fn a_table_lists_primitives_and_is_applied_in_two_controls() {
    let mut rig = Rig::new(&abc(
        "action step() { add_to_field(h.a, 1); }
         table t { reads { h.a : exact; } actions { step no_op drop } } control ingress { apply(t); } control egress { apply(t); }",
    ));
    rig.add("t", &[1], "step", &[]);
    rig.add("t", &[2], "drop", &[]);
    rig.add("t", &[3], "no_op", &[]);
    assert_eq!(rig.send(&[1, 0, 0]).dropped, [DropReason::Egress]);
    assert_eq!(rig.rewrite(&[3, 0, 0]), [3, 0, 0]);
}

#[test]
fn a_digest_flattens_its_lists() {
    let lists = "field_list inner { h.b; 4'5; } field_list outer { inner; h.a; }";
    let outcome = Rig::new(&abc(&(ingress("generate_digest(0, outer); exit();") + lists))).send(&[1, 2, 3]);
    let values = vec![Bits::new(8, 2), Bits::new(4, 5), Bits::new(8, 1)];
    assert_eq!(outcome.notices, [Notice::Digest { digest: DigestId(0), values }]);
}

#[test]
fn a_mask_of_one_run_of_bits_narrows_its_key() {
    let mut rig = Rig::new(&abc(
        "action set(overwritten, to) { modify_field(h.c, overwritten); modify_field(h.c, to); }
         table t { reads { h.a mask 0x30 : exact; h.b mask 0x81 : exact; } actions { set; } } control ingress { apply(t); }",
    ));
    assert_eq!(rig.program.schema.tables[0].keys.iter().map(|key| key.field.width).collect::<Vec<_>>(), [2, 8]);
    rig.add("t", &[2, 0x80], "set", &[7]);
    assert_eq!([[0xef, 0xfe, 0], [0x1f, 0xfe, 0]].map(|packet| rig.rewrite(&packet)[2]), [7, 0]);
}

#[test]
fn a_calculation_needs_one_known_algorithm_and_only_if_it_is_used() {
    let calculations = "field_list l { h.a; }
        field_list_calculation some { input { l; } algorithm { foreign; identity; } output_width : 8; }
        field_list_calculation none { input { l; } algorithm : foreign; output_width : 8; }";
    let hashing =
        |name| abc(&(ingress(&format!("modify_field_with_hash_based_offset(h.b, 0, {name}, 256);")) + calculations));
    assert_eq!(Rig::new(&hashing("some")).rewrite(&[7, 0, 0]), [7, 7, 0]);
    crate::rig::refused(&hashing("none"), &["unknown hash algorithm `foreign`"]);
}

#[test]
fn a_field_list_can_hold_a_whole_stack() {
    let stack = "header h_t stack[2]; field_list l { stack; }
        field_list_calculation c { input { l; } algorithm : identity; output_width : 8; }";
    let body =
        "add_header(stack[0]); modify_field(stack[0].c, 5); modify_field_with_hash_based_offset(h.a, 0, c, 256);";
    assert_eq!(Rig::new(&abc(&(ingress(body) + stack))).rewrite(&[0; 3]), [5, 0, 0]);
}
