//! Parser exceptions, value sets and calculated fields.

use millrace_ir::control::{Match, Op};
use millrace_ir::{Bits, DropReason, RegisterId, ValueSetId};

use super::{abc, always, ingress};
use crate::rig::{Rig, compile_with};

/// A parser that can raise every exception. `report` shows the status, the location and `m.note` in `h`.
fn exceptional(handlers: &str) -> String {
    let report = "modify_field(h.kind, standard_metadata.parser_status);
        modify_field(h.a, standard_metadata.parser_error_location); modify_field(h.b, m.note);";
    format!(
        "header_type h_t {{ fields {{ kind : 8; a : 8; b : 8; }} }} header h_t h;
         header_type one_t {{ fields {{ v : 8; }} }} header one_t stack[2];
         header_type v_t {{ fields {{ size : 8; data : *; }} length : size; max_length : 3; }} header v_t v;
         header_type m_t {{ fields {{ note : 8; }} }} metadata m_t m {{ note : 7; }};
         field_list only_a {{ h.a; }}
         field_list_calculation copy {{ input {{ only_a; }} algorithm : identity; output_width : 8; }}
         calculated_field h.b {{ verify copy if (h.kind == 4); }}
         parser start {{
             extract(h);
             return select(h.kind) {{ 0, 4 : ingress; 1 : fill; 2 : vary; 3 : parse_error mine; }}
         }}
         parser fill {{ extract(stack[next]); return fill; }}
         parser vary {{ extract(v); return ingress; }}
         {}{}control recover {{ apply(other_table); }} {handlers}",
        ingress(report),
        always("other", "modify_field(h.b, 0xee);"),
    )
}

#[test]
fn each_exception_has_its_status_and_location() {
    let mut rig = Rig::new(&exceptional("parser_exception p4_pe_default { set_metadata(m.note, 9); return ingress; }"));
    let cases: [(&[u8], [u8; 3]); 9] = [
        (&[0, 0, 0], [0, 0, 7]),
        (&[1, 0, 0, 1, 2, 3], [1, 2, 9]),
        (&[1, 0, 0, 1], [2, 2, 9]),
        (&[2, 0, 0, 4, 0, 0, 0], [3, 3, 9]),
        (&[2, 0, 0, 0], [4, 3, 9]),
        (&[9, 0, 0], [5, 1, 9]),
        (&[4, 1, 2], [6, 1, 9]),
        (&[4, 2, 2], [0, 0, 7]),
        (&[3, 0, 0], [7, 1, 9]),
    ];
    for (packet, report) in cases {
        assert_eq!(rig.rewrite(packet), [&report, &packet[3..]].concat(), "{packet:?}");
    }
}

#[test]
fn a_handler_picks_its_control_and_an_exception_without_one_drops() {
    let handlers = "parser_exception mine { return recover; } parser_exception p4_pe_checksum { parser_drop; }";
    let mut rig = Rig::new(&exceptional(handlers));
    assert_eq!(rig.rewrite(&[3, 0, 0]), [3, 0, 0xee]);
    assert_eq!(rig.rewrite(&[0, 0, 0]), [0, 0, 7]);
    assert_eq!(rig.send(&[4, 1, 2]).dropped, [DropReason::Parser]);
    assert_eq!(rig.send(&[9, 0, 0]).dropped, [DropReason::Parser]);
}

#[test]
fn without_any_handler_ingress_runs_unless_the_option_drops() {
    assert_eq!(Rig::new(&exceptional("")).rewrite(&[9, 0, 0]), [5, 1, 7]);
    let options = crate::Options { parser_error_drop: true, ..crate::Options::default() };
    let mut rig = Rig::of(compile_with(&exceptional(""), &options).unwrap());
    assert_eq!(rig.send(&[9, 0, 0]).dropped, [DropReason::Parser]);
}

#[test]
fn the_parser_returns_to_several_controls_by_lookahead_and_value_set() {
    let mut rig = Rig::new(&format!(
        "header_type h_t {{ fields {{ a : 8; }} }} header h_t h; parser_value_set special;
         parser start {{ extract(h); return select(current(4, 4)) {{ special : second; 8 mask 8 : second; default : ingress; }} }}
         {}{}control second {{ apply(other_table); }}",
        ingress("modify_field(h.a, 1);"),
        always("other", "modify_field(h.a, 2);")
    ));
    let member = vec![Match::Ternary { value: Bits::new(4, 2), mask: Bits::new(4, 0xe) }];
    rig.write(Op::ValueSet { set: ValueSetId(0), members: vec![member] });
    assert_eq!([0xf1, 0xf3, 0x09].map(|next| rig.rewrite(&[0, next])[0]), [1, 2, 2]);
}

const LISTS: &str = "field_list only_a { h.a; } field_list only_b { h.b; }
    field_list_calculation of_a { input { only_a; } algorithm : identity; output_width : 8; }
    field_list_calculation of_b { input { only_b; } algorithm : identity; output_width : 8; }
    control ingress {}";

#[test]
fn the_first_rule_of_a_calculated_field_that_holds_counts() {
    let mut rig = Rig::new(&abc(&format!(
        "{LISTS} calculated_field h.c {{ update of_a if (h.a == 1); update of_b if (h.b == 2); }}"
    )));
    assert_eq!([[1, 2, 9], [3, 2, 9], [3, 4, 9]].map(|packet| rig.rewrite(&packet)[2]), [1, 2, 9]);
}

#[test]
fn the_control_plane_picks_the_input_of_a_calculation() {
    let mut rig = Rig::new(&abc(&format!(
        "{LISTS} field_list_calculation either {{ input {{ only_a; only_b; }} algorithm : identity; output_width : 8; }}
         calculated_field h.c {{ update either; }}"
    )));
    assert_eq!(rig.program.schema.registers[0].info.name, "either.input");
    assert_eq!(rig.rewrite(&[1, 2, 0])[2], 1);
    for (position, expected) in [(1, 2), (5, 1)] {
        rig.write(Op::Register { register: RegisterId(0), cells: 0..1, value: Bits::new(32, position) });
        assert_eq!(rig.rewrite(&[1, 2, 0])[2], expected);
    }
}
