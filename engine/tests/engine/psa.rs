//! PSA's packet paths, and the metadata that each carries.

use millrace_ir::{DropReason, PSA_PORT_RECIRCULATE, Program};

use crate::support::{compile, multicast, on_both, session};

/// The first byte says what to do. Ingress and egress then each write down their packet path and the metadata that
/// it brought, and each deparser gives each path a number of its own.
fn program() -> Program {
    compile(
        "#include <psa.p4>
        header h_t { bit<8> order; bit<8> in_path; bit<8> in_meta; bit<8> in_port; bit<8> out_path; bit<8> out_meta; bit<8> class; bit<8> instance; }
        struct H { h_t h; }
        struct M { bit<8> got; }
        struct C { bit<8> value; }
        bit<8> number(in PSA_PacketPath_t path) {
            if (path == PSA_PacketPath_t.NORMAL) { return 1; }
            if (path == PSA_PacketPath_t.NORMAL_UNICAST) { return 2; }
            if (path == PSA_PacketPath_t.NORMAL_MULTICAST) { return 3; }
            if (path == PSA_PacketPath_t.CLONE_I2E) { return 4; }
            if (path == PSA_PacketPath_t.CLONE_E2E) { return 5; }
            if (path == PSA_PacketPath_t.RESUBMIT) { return 6; }
            return 7;
        }
        parser IP(packet_in p, out H hdr, inout M m, in psa_ingress_parser_input_metadata_t istd, in C resubmitted, in C recirculated) {
            state start { p.extract(hdr.h); m.got = resubmitted.value + recirculated.value; transition accept; }
        }
        control In(inout H hdr, inout M m, in psa_ingress_input_metadata_t istd, inout psa_ingress_output_metadata_t ostd) {
            apply {
                hdr.h.in_path = number(istd.packet_path);
                hdr.h.in_meta = m.got;
                hdr.h.in_port = (bit<8>) (PortIdUint_t) istd.ingress_port;
                if (hdr.h.order == 0) { return; }
                send_to_port(ostd, (PortId_t) 2);
                ostd.class_of_service = (ClassOfService_t) 3;
                if (istd.packet_path != PSA_PacketPath_t.NORMAL) { return; }
                if (hdr.h.order == 2) { multicast(ostd, (MulticastGroup_t) 1); }
                if (hdr.h.order == 3) { ostd.clone = true; ostd.clone_session_id = (CloneSessionId_t) 1; ingress_drop(ostd); }
                if (hdr.h.order == 5) { ostd.resubmit = true; }
                if (hdr.h.order == 6) { send_to_port(ostd, PSA_PORT_RECIRCULATE); }
            }
        }
        control ID(packet_out p, out C cloned, out C resubmitted, out C normal, inout H hdr, in M m, in psa_ingress_output_metadata_t istd) {
            apply { cloned.value = 40; resubmitted.value = 60; normal.value = 20; p.emit(hdr); }
        }
        parser EP(packet_in p, out H hdr, inout M m, in psa_egress_parser_input_metadata_t istd, in C normal, in C i2e, in C e2e) {
            state start { p.extract(hdr.h); m.got = normal.value + i2e.value + e2e.value; transition accept; }
        }
        control Out(inout H hdr, inout M m, in psa_egress_input_metadata_t istd, inout psa_egress_output_metadata_t ostd) {
            apply {
                hdr.h.out_path = number(istd.packet_path);
                hdr.h.out_meta = m.got;
                hdr.h.class = (ClassOfServiceUint_t) istd.class_of_service;
                hdr.h.instance = (bit<8>) (EgressInstanceUint_t) istd.instance;
                if (hdr.h.order == 4 && istd.packet_path == PSA_PacketPath_t.NORMAL_UNICAST) {
                    ostd.clone = true;
                    ostd.clone_session_id = (CloneSessionId_t) 1;
                    egress_drop(ostd);
                }
            }
        }
        control ED(packet_out p, out C cloned, out C recirculated, inout H hdr, in M m, in psa_egress_output_metadata_t istd,
                   in psa_egress_deparser_input_metadata_t edstd) {
            apply { cloned.value = 50; recirculated.value = 70; p.emit(hdr); }
        }
        PSA_Switch(IngressPipeline(IP(), In(), ID()), PacketReplicationEngine(), EgressPipeline(EP(), Out(), ED()),
                   BufferingQueueingEngine()) main;",
    )
}

#[test]
fn each_path_carries_its_own_metadata_and_no_other() {
    on_both(&program(), |mut rig| {
        rig.write([multicast(1, &[(4, 8), (5, 9)]), session(1, &[(6, 11)], 7, 9)]);
        let mut send = |order| rig.send(1, &[order, 0, 0, 0, 0, 0, 0, 0, 0xaa, 0xbb]);
        let out = |port, head: [u8; 8], payload: &[u8]| (port, [&head, payload].concat());
        let whole = &[0xaa, 0xbb];

        assert_eq!(send(0).dropped, [DropReason::Ingress], "a packet is dropped unless it is sent");
        assert_eq!(send(1).sent, [out(2, [1, 1, 0, 1, 2, 20, 3, 0], whole)]);
        assert_eq!(send(2).sent, [out(4, [2, 1, 0, 1, 3, 20, 3, 8], whole), out(5, [2, 1, 0, 1, 3, 20, 3, 9], whole)]);
        // An ingress clone has the bytes as received and an egress clone as deparsed, each cut to the session's length.
        let (ingress_clone, egress_clone) = (send(3), send(4));
        assert_eq!(ingress_clone.sent, [out(6, [3, 0, 0, 0, 4, 40, 7, 11], &[0xaa])]);
        assert_eq!(egress_clone.sent, [out(6, [4, 1, 0, 1, 5, 50, 7, 11], &[0xaa])]);
        assert_eq!([ingress_clone.dropped, egress_clone.dropped], [[DropReason::Ingress], [DropReason::Egress]]);
        assert_eq!(send(5).sent, [out(2, [5, 6, 60, 1, 2, 20, 3, 0], whole)]);
        assert_eq!(send(6).sent, [out(2, [6, 7, 70, PSA_PORT_RECIRCULATE as u8, 2, 20, 3, 0], whole)]);
    });
}
