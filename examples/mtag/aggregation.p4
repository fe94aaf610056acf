// An mTag aggregation switch. It knows no hosts: it only needs to know which side of it each port is on.

#include "common.p4"

action from_edge() {}

action from_core() {}

counter port_traffic {
    type : packets_and_bytes;
    direct : identify_port;
}

table identify_port {
    reads {
        standard_metadata.ingress_port : exact;
        mtag                           : valid;
    }
    actions { from_edge; from_core; discard; }
    default_action : discard;
    size : 512;
}

action send_up() {
    modify_field(standard_metadata.egress_spec, mtag.up2);
}

table go_up {
    actions { send_up; }
    const default_action : send_up;
}

action send_down() {
    modify_field(standard_metadata.egress_spec, mtag.down2);
}

table go_down {
    actions { send_down; }
    const default_action : send_down;
}

control ingress {
    apply(identify_port) {
        from_edge {
            if (mtag.up2 != 0) {
                apply(go_up);
            } else {
                apply(go_down);
            }
        }
        from_core {
            apply(go_down);
        }
    }
}
