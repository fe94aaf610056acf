//! The externs and packet paths of v1model and PSA.

use millrace_ir::control::{EntryKey, Match, Op, Target};
use millrace_ir::{Bits, ProfileId, TableId};

use super::{BLANK, Sketch};
use crate::rig::{Rig, refused};

/// A PSA program that sends to port 2. Its headers are a byte `h.a` and, for results, `h.sums`.
fn psa(locals: &str, apply: &str, egress: &str) -> String {
    format!(
        "#include <psa.p4>
header A {{ bit<8> v; }} header Sums {{ bit<32> whole; bit<32> parts; }}
struct H {{ A a; Sums sums; }} struct M {{ bit<8> v; }} struct E {{}}
parser IP(packet_in p, out H h, inout M m, in psa_ingress_parser_input_metadata_t i, in M again, in E e) {{
    state start {{ p.extract(h.a); m = again; transition accept; }} }}
control IC(inout H h, inout M m, in psa_ingress_input_metadata_t i, inout psa_ingress_output_metadata_t o) {{
    {locals} apply {{ send_to_port(o, (PortId_t) 2); {apply} }} }}
control ID(packet_out p, out M cloned, out M again, out M normal, inout H h, in M m, in psa_ingress_output_metadata_t o) {{
    apply {{
        if (psa_clone_i2e(o)) {{ cloned.v = m.v + 100; }}
        if (psa_resubmit(o)) {{ again = m; }}
        if (psa_normal(o)) {{ normal = m; }}
        p.emit(h);
    }} }}
parser EP(packet_in p, out H h, inout M m, in psa_egress_parser_input_metadata_t i, in M normal, in M cloned, in E e) {{
    state start {{ p.extract(h.a); m = i.packet_path == PSA_PacketPath_t.CLONE_I2E ? cloned : normal; transition accept; }} }}
control EC(inout H h, inout M m, in psa_egress_input_metadata_t i, inout psa_egress_output_metadata_t o) {{
    apply {{ {egress} }} }}
control ED(packet_out p, out E c, out E r, inout H h, in M m, in psa_egress_output_metadata_t o,
    in psa_egress_deparser_input_metadata_t d) {{ apply {{ p.emit(h); }} }}
PSA_Switch(IngressPipeline(IP(), IC(), ID()), PacketReplicationEngine(), EgressPipeline(EP(), EC(), ED()),
    BufferingQueueingEngine()) main;"
    )
}

#[test]
fn psa_paths_carry_their_own_metadata() {
    let apply = "m.v += 1; o.resubmit = i.packet_path == PSA_PacketPath_t.NORMAL;
        o.clone = !o.resubmit; o.clone_session_id = (CloneSessionId_t) 5;";
    let mut rig = Rig::new(&psa("", apply, "h.a.v = m.v;"));
    rig.mirror(5, 3);
    let mut sent = rig.send(&[0, 9]).sent;
    sent.sort();
    assert_eq!(sent, [(2, vec![2, 9]), (3, vec![102, 9])]);
}

#[test]
fn a_checksum_in_parts_equals_the_hash_of_the_whole() {
    for (algorithm, check) in [("CRC16", 0xbb3d_u32), ("CRC32", 0xcbf4_3926)] {
        let locals = format!(
            "Hash<bit<32>>(PSA_HashAlgorithm_t.{algorithm}) hash; Checksum<bit<32>>(PSA_HashAlgorithm_t.{algorithm}) sum;"
        );
        let apply =
            "sum.update(8w7); sum.clear(); sum.update(h.a); sum.update({ 24w0x323334 }); sum.update(40w0x3536373839);
            h.sums = { hash.get_hash({ h.a.v, 64w0x3233343536373839 }), sum.get() };";
        let output = Rig::new(&psa(&locals, apply, "")).rewrite(b"1");
        assert_eq!(output[1..], [check.to_be_bytes(); 2].concat());
    }
}

#[test]
fn a_register_holds_a_struct_with_an_initial_value() {
    let locals = "Register<tuple<bit<8>, bool>, bit<2>>(4, { 40, true }) r;";
    let apply = "@atomic { tuple<bit<8>, bool> cell = r.read(1); r.write(1, { cell[0] + 1, !cell[1] });
        if (cell[1]) { h.a.v = cell[0]; return; } }";
    let mut rig = Rig::new(&psa(locals, apply, ""));
    assert_eq!([0; 3].map(|byte| rig.rewrite(&[byte])[0]), [40, 0, 42]);
}

#[test]
fn an_empty_group_runs_the_action_for_it() {
    let locals = "ActionSelector(PSA_HashAlgorithm_t.CRC16, 4, 8) selector; action set(bit<8> v) { h.a.v = v; }
        table t { key = { h.a.v: exact; m.v: selector; } actions = { set; }
            psa_implementation = selector; psa_empty_group_action = set(7); }";
    let mut rig = Rig::new(&psa(locals, "switch (t.apply().action_run) { set: { h.a.v += 1; } }", ""));
    rig.write(Op::Group { profile: ProfileId(0), group: 0, members: Some(Vec::new()) });
    let entry = EntryKey { table: TableId(0), key: vec![Match::Exact(Bits::new(8, 1))], priority: 0, slot: 1 };
    rig.write(Op::Entry { entry, target: Some(Target::Group(0)), idle_timeout_ns: 0 });
    assert_eq!([1, 2].map(|byte| rig.rewrite(&[byte])[0]), [8, 2]);
}

#[test]
fn a_direct_counter_belongs_to_the_actions_of_one_table() {
    let counter = "DirectCounter<bit<32>>(PSA_CounterType_t.PACKETS) c; action tally() { c.count(); }";
    let table = |name: &str| format!("table {name} {{ actions = {{ tally; }} psa_direct_counter = c; }}");
    let schema = Rig::new(&psa(&format!("{counter} {}", table("t")), "t.apply();", "")).program.schema;
    assert_eq!(schema.tables[0].actions.iter().map(|a| a.skips_direct_counter).collect::<Vec<_>>(), [false, true]);
    refused(&psa(counter, "tally();", ""), &["only an action of the table that owns `IC.c`"]);
    let both = format!("{counter} {} {}", table("t"), table("u"));
    refused(&psa(&both, "t.apply(); u.apply();", ""), &["belongs to another table"]);
}

#[test]
fn a_v1model_clone_keeps_its_field_list() {
    let apply = "m = { 5, 6 }; s.egress_spec = 2; clone_preserving_field_list(CloneType.I2E, 9, 1);";
    let mut rig = Sketch { apply, egress: "h.x.a = m.kept; h.x.b = m.lost;", ..BLANK }.rig();
    rig.mirror(9, 3);
    let mut sent = rig.send(&[0; 4]).sent;
    sent.sort();
    assert_eq!(sent, [(2, vec![5, 6, 0, 0]), (3, vec![5, 0, 0, 0])]);
}

#[test]
fn the_version_of_v1model_picks_the_signatures() {
    let program =
        Sketch { locals: "register<bit<8>, bit<2>>(4) r;", apply: "PortId_t port = 1; r.write(2w1, 3);", ..BLANK };
    program.refused(&["`register` takes 1 type arguments"]);
    assert_eq!(Rig::new(&format!("#define V1MODEL_VERSION 20200408\n{}", program.text())).rewrite(&[1; 4]), [1; 4]);
}

#[test]
fn a_hash_takes_its_algorithm_from_a_variable_that_never_changes() {
    let apply = "HashAlgorithm algorithm = HashAlgorithm.identity; hash(h.x.a, algorithm, 8w1, { h.x.b }, 8w4);";
    assert_eq!(Sketch { apply, ..BLANK }.rig().rewrite(&[0, 6, 0, 0]), [3, 6, 0, 0]);
}
