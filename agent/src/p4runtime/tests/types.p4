// A PSA program with every kind of type that P4Runtime has to spell.
#include <core.p4>
#include <psa.p4>

@p4runtime_translation("example.org/Zone_t", 32) type bit<4> Zone_t;
@p4runtime_translation("example.org/Label_t", string) type bit<12> Label_t;
enum Mood { CALM, BUSY }
enum bit<8> Kind { PLAIN = 1, TAGGED = 2 }

header pair_t { bit<8> left; int<8> right; }
struct inner_t { bool flag; Mood mood; Kind kind; }
struct record_t { int<12> level; inner_t inner; Zone_t zone; pair_t pair; }
struct seen_t { PortId_t port; ClassOfService_t class; error problem; }

@controller_header("packet_in")
header to_cpu_t { PortIdInHeader_t port; }
header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
struct headers_t { to_cpu_t to_cpu; ethernet_t ethernet; }
struct metadata_t { Zone_t zone; Label_t label; seen_t seen; }
struct empty_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, in psa_ingress_parser_input_metadata_t istd,
             in empty_t resubmitted, in empty_t recirculated) {
    state start { packet.extract(hdr.ethernet); transition accept; }
}

control In(inout headers_t hdr, inout metadata_t meta, in psa_ingress_input_metadata_t istd,
           inout psa_ingress_output_metadata_t ostd) {
    Register<record_t, bit<2>>(4) records;
    Counter<bit<32>, PortId_t>(8, PSA_CounterType_t.PACKETS) by_port;
    DirectCounter<bit<32>>(PSA_CounterType_t.PACKETS) hits;

    action forward(PortId_t port, ClassOfService_t class) {
        send_to_port(ostd, port);
        ostd.class_of_service = class;
        hits.count();
    }
    action mark(Zone_t zone, Label_t label) { meta.zone = zone; meta.label = label; }

    table ports {
        key = { istd.ingress_port: exact; }
        actions = { forward; mark; }
        psa_direct_counter = hits;
        entries = {
            const (PortId_t) 7: forward((PortId_t) 1, (ClassOfService_t) 0);
            (PortId_t) 8: forward((PortId_t) 2, (ClassOfService_t) 0);
        }
    }
    table zones {
        key = { meta.zone: ternary; }
        actions = { mark; }
    }
    table keyless {
        actions = { mark; }
    }

    apply {
        ports.apply();
        zones.apply();
        keyless.apply();
        by_port.count(istd.ingress_port);
        record_t record = records.read(0);
        record.level = record.level - 1;
        records.write(1, record);
        meta.seen = { istd.ingress_port, ostd.class_of_service, istd.parser_error };
        if (ostd.egress_port == PSA_PORT_CPU) { hdr.to_cpu = { psa_PortId_int_to_header(istd.ingress_port) }; }
    }
}

control Deparse(packet_out packet, out empty_t cloned, out empty_t resubmitted, out empty_t normal, inout headers_t hdr,
                in metadata_t meta, in psa_ingress_output_metadata_t istd) {
    Digest<seen_t>() seen;
    apply { seen.pack(meta.seen); packet.emit(hdr); }
}

parser ParseOut(packet_in packet, out empty_t hdr, inout empty_t meta, in psa_egress_parser_input_metadata_t istd,
                in empty_t normal, in empty_t from_ingress, in empty_t from_egress) {
    state start { transition accept; }
}

control Out(inout empty_t hdr, inout empty_t meta, in psa_egress_input_metadata_t istd,
            inout psa_egress_output_metadata_t ostd) {
    apply {}
}

control DeparseOut(packet_out packet, out empty_t cloned, out empty_t recirculated, inout empty_t hdr, in empty_t meta,
                   in psa_egress_output_metadata_t istd, in psa_egress_deparser_input_metadata_t edstd) {
    apply {}
}

PSA_Switch(IngressPipeline(Parse(), In(), Deparse()), PacketReplicationEngine(),
           EgressPipeline(ParseOut(), Out(), DeparseOut()), BufferingQueueingEngine()) main;
