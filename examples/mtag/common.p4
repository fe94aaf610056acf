// What the edge and aggregation switches of an mTag fabric share.
//
// An edge switch writes a packet's whole path into a tag after the Ethernet header, so that the switches above it
// need no table of hosts. It is the running example of the 2014 paper that introduced P4.

#define ETHERTYPE_IPV4 0x0800
#define ETHERTYPE_MTAG 0xaaaa
#define PROTOCOL_TCP   6
#define PROTOCOL_UDP   17

header_type ethernet_t {
    fields {
        dst_addr  : 48;
        src_addr  : 48;
        ethertype : 16;
    }
}

// The port to leave by at each hop.
header_type mtag_t {
    fields {
        up1       : 8;  // At the first edge switch.
        up2       : 8;  // At the aggregation switch on the way up, or 0 if the path turns there.
        down1     : 8;  // At the core switch.
        down2     : 8;  // At the aggregation switch on the way down.
        ethertype : 16;
    }
}

header_type ipv4_t {
    fields {
        version         : 4;
        ihl             : 4;
        diffserv        : 8;
        total_length    : 16;
        identification  : 16;
        reserved        : 1;
        dont_fragment   : 1;
        fragment        : 14;  // "More fragments" and the offset: zero in a whole packet.
        ttl             : 8;
        protocol        : 8;
        checksum        : 16;
        src_addr        : 32;
        dst_addr        : 32;
        options         : *;
    }
    length     : ihl * 4;
    max_length : 60;
}

header_type ports_t {
    fields {
        src_port : 16;
        dst_port : 16;
    }
}

header ethernet_t ethernet;
header mtag_t mtag;
header ipv4_t ipv4;
header ports_t ports;

parser start {
    extract(ethernet);
    return select(latest.ethertype) {
        ETHERTYPE_MTAG : parse_mtag;
        ETHERTYPE_IPV4 : parse_ipv4;
        default        : ingress;
    }
}

parser parse_mtag {
    extract(mtag);
    return select(latest.ethertype) {
        ETHERTYPE_IPV4 : parse_ipv4;
        default        : ingress;
    }
}

// Only whole packets show their ports, so that the fragments of one take the same path.
parser parse_ipv4 {
    extract(ipv4);
    return select(latest.fragment, latest.protocol) {
        PROTOCOL_TCP, PROTOCOL_UDP : parse_ports;
        default                    : ingress;
    }
}

parser parse_ports {
    extract(ports);
    return ingress;
}

// A packet that is cut short or malformed goes no further.
parser_exception p4_pe_default {
    parser_drop;
}

action discard() {
    drop();
}
