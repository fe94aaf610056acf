; The headers of examples/headers.p4. This file is put in front of each of the others.

struct ethernet_t {
	bit<48> dst
	bit<48> src
	bit<16> ether_type
}

struct ipv4_t {
	bit<8> version_ihl
	bit<8> tos
	bit<16> total_len
	bit<16> id
	bit<16> fragment
	bit<8> ttl
	bit<8> protocol
	bit<16> checksum
	bit<32> src
	bit<32> dst
}

struct ipv6_t {
	bit<32> version_class_flow
	bit<16> payload_len
	bit<8> next_header
	bit<8> hop_limit
	bit<128> src
	bit<128> dst
}

struct l4_ports_t {
	bit<16> src
	bit<16> dst
}

struct udp_t {
	bit<16> src
	bit<16> dst
	bit<16> length
	bit<16> checksum
}

struct vxlan_t {
	bit<32> flags
	bit<24> vni
	bit<8> reserved
}
