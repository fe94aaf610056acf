// An mTag edge switch. It switches between its own hosts, and tags the rest with one of several equal paths.
// Traffic to the fabric is metered for each host port, with hysteresis: once a meter is red, the port's packets are
// dropped until it is green again.

#include "common.p4"

#define PORTS 512

header_type edge_t {
    fields {
        colour  : 2;
        blocked : 1;  // The meter has been red, and not green since.
    }
}

metadata edge_t edge;

// A tag may only come from the fabric, or a host could choose its own path.
action from_host() {}

action from_fabric() {
    modify_field(ethernet.ethertype, mtag.ethertype);
    remove_header(mtag);
}

table source_check {
    reads {
        standard_metadata.ingress_port : exact;
        mtag                           : valid;
    }
    actions { from_host; from_fabric; discard; }
    default_action : discard;
    size : PORTS;
}

action deliver(port) {
    modify_field(standard_metadata.egress_spec, port);
}

table local_hosts {
    reads { ethernet.dst_addr : exact; }
    actions { deliver; discard; }
    default_action : discard;
    size : 4096;
}

action add_mtag(up1, up2, down1, down2) {
    add_header(mtag);
    modify_field(mtag.up1, up1);
    modify_field(mtag.up2, up2);
    modify_field(mtag.down1, down1);
    modify_field(mtag.down2, down2);
    modify_field(mtag.ethertype, ethernet.ethertype);
    modify_field(ethernet.ethertype, ETHERTYPE_MTAG);
    modify_field(standard_metadata.egress_spec, mtag.up1);
}

// The fields of a header that a packet does not have are left out of the hash.
field_list flow {
    ethernet.src_addr;
    ethernet.dst_addr;
    ipv4.src_addr;
    ipv4.dst_addr;
    ipv4.protocol;
    ports;
}

field_list_calculation flow_hash {
    input { flow; }
    algorithm    : crc32;
    output_width : 32;
}

action_selector by_flow {
    selection_key : flow_hash;
}

action_profile paths {
    actions { add_mtag; }
    size : 1024;
    dynamic_action_selection : by_flow;
}

// A miss leaves the packet as `local_hosts` did: marked for dropping.
table remote_hosts {
    reads { ethernet.dst_addr : exact; }
    action_profile : paths;
    size : 65536;
}

meter uplink_meter {
    type : packets;
    static : measure;
    instance_count : PORTS;
}

register blocked {
    width : 1;
    static : measure;
    instance_count : PORTS;
}

// Red sets the bit, green clears it and yellow keeps it. The action is atomic, because it reads and writes a register.
action run_meter() {
    execute_meter(uplink_meter, standard_metadata.ingress_port, edge.colour);
    register_read(edge.blocked, blocked, standard_metadata.ingress_port);
    modify_field_conditionally(edge.blocked, edge.colour == METER_COLOR_RED, 1);
    modify_field_conditionally(edge.blocked, edge.colour == METER_COLOR_GREEN, 0);
    register_write(blocked, standard_metadata.ingress_port, edge.blocked);
}

table measure {
    actions { run_meter; }
    const default_action : run_meter;
}

counter policed {
    type : packets;
    static : police;
    instance_count : PORTS;
}

action count_and_discard() {
    count(policed, standard_metadata.ingress_port);
    discard();
}

table police {
    actions { count_and_discard; }
    const default_action : count_and_discard;
}

control to_fabric {
    apply(remote_hosts) {
        hit {
            apply(measure);
            if (edge.blocked == 1) {
                apply(police);
            }
        }
    }
}

control ingress {
    apply(source_check) {
        from_fabric {
            apply(local_hosts);
        }
        from_host {
            apply(local_hosts) {
                miss {
                    to_fabric();
                }
            }
        }
    }
}
