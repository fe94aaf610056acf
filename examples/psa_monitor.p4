// An IPv4 router on PSA that polices each route, counts what it sends, and reports expired packets to a monitor.
// Try it:  millrace test examples/psa_monitor.p4 examples/psa_monitor.stf
#include <core.p4>
#include <psa.p4>

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_REPORT = 0x88b5;
const CloneSessionId_t MONITOR = (CloneSessionId_t) 1;

header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
header ipv4_t {
    bit<4> version; bit<4> ihl; bit<8> tos; bit<16> length;
    bit<16> id; bit<16> fragment;
    bit<8> ttl; bit<8> protocol; bit<16> checksum;
    bit<32> src; bit<32> dst;
}
// Follows the Ethernet header of a packet that goes to the monitor.
header report_t { bit<32> port; bit<16> number; bit<16> ether_type; }

struct headers_t { ethernet_t ethernet; report_t report; ipv4_t ipv4; }
struct expiry_t { PortId_t port; bit<16> number; }
struct nothing_t {}

parser ParseIn(packet_in packet, out headers_t hdr, inout expiry_t expiry,
               in psa_ingress_parser_input_metadata_t istd, in nothing_t resubmitted, in nothing_t recirculated) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            default: accept;
        }
    }
    state ipv4 { packet.extract(hdr.ipv4); transition accept; }
}

control Route(inout headers_t hdr, inout expiry_t expiry,
              in psa_ingress_input_metadata_t istd, inout psa_ingress_output_metadata_t ostd) {
    DirectMeter(PSA_MeterType_t.BYTES) policer;
    Register<bit<16>, bit<1>>(1) expired;
    InternetChecksum() sum;

    action forward(PortId_t port, bit<48> next_hop) {
        if (policer.execute() != PSA_MeterColor_t.RED) {
            send_to_port(ostd, port);
        }
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ethernet.dst = next_hop;
        // RFC 1624: take the old word out of the checksum, and put the new one in.
        sum.set_state(~hdr.ipv4.checksum);
        sum.subtract({ hdr.ipv4.ttl, hdr.ipv4.protocol });
        hdr.ipv4.ttl -= 1;
        sum.add({ hdr.ipv4.ttl, hdr.ipv4.protocol });
        hdr.ipv4.checksum = sum.get();
    }

    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { forward; }
        psa_direct_meter = policer;
        size = 65536;
    }

    // PSA drops every packet that ingress does not send somewhere.
    apply {
        if (!hdr.ipv4.isValid()) {
            return;
        }
        if (hdr.ipv4.ttl > 1) {
            routes.apply();
            return;
        }
        @atomic {
            expiry = { port = istd.ingress_port, number = expired.read(0) + 1 };
            expired.write(0, expiry.number);
        }
        ostd.clone = true;
        ostd.clone_session_id = MONITOR;
    }
}

control DeparseIn(packet_out packet, out expiry_t cloned, out nothing_t resubmitted, out nothing_t normal,
                  inout headers_t hdr, in expiry_t expiry, in psa_ingress_output_metadata_t istd) {
    apply {
        if (psa_clone_i2e(istd)) {
            cloned = expiry;
        }
        packet.emit(hdr);
    }
}

parser ParseOut(packet_in packet, out headers_t hdr, inout expiry_t expiry, in psa_egress_parser_input_metadata_t istd,
                in nothing_t normal, in expiry_t cloned, in nothing_t cloned_in_egress) {
    state start {
        expiry = cloned;
        packet.extract(hdr.ethernet);
        transition accept;
    }
}

control Report(inout headers_t hdr, inout expiry_t expiry,
               in psa_egress_input_metadata_t istd, inout psa_egress_output_metadata_t ostd) {
    Counter<bit<64>, PortId_t>(512, PSA_CounterType_t.PACKETS_AND_BYTES) sent;

    apply {
        if (istd.packet_path == PSA_PacketPath_t.CLONE_I2E) {
            hdr.report = { (PortIdUint_t) expiry.port, expiry.number, hdr.ethernet.ether_type };
            hdr.ethernet.ether_type = ETHERTYPE_REPORT;
        }
        sent.count(istd.egress_port);
    }
}

control DeparseOut(packet_out packet, out nothing_t cloned, out nothing_t recirculated, inout headers_t hdr,
                   in expiry_t expiry, in psa_egress_output_metadata_t istd,
                   in psa_egress_deparser_input_metadata_t edstd) {
    apply { packet.emit(hdr); }
}

PSA_Switch(IngressPipeline(ParseIn(), Route(), DeparseIn()), PacketReplicationEngine(),
           EgressPipeline(ParseOut(), Report(), DeparseOut()), BufferingQueueingEngine()) main;
