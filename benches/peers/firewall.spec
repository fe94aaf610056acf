; examples/firewall.p4. SWX has no range match, so each range is written as its prefixes. The key is copied to a
; header, because the tries of rte_acl are much smaller in network byte order.

struct tuple_t {
	bit<8> protocol
	bit<32> src
	bit<32> dst
	bit<16> src_port
	bit<16> dst_port
}

header ethernet instanceof ethernet_t
header ipv4 instanceof ipv4_t
header l4 instanceof l4_ports_t
header tuple instanceof tuple_t

struct metadata_t {
	bit<32> port
	bit<32> rule
	bit<16> scratch
}

metadata instanceof metadata_t

regarray packets size 16384 initval 0
regarray bytes size 16384 initval 0

action permit args none {
	return
}

action deny args none {
	mov m.port 8
	return
}

table rules {
	key {
		h.tuple.src wildcard
		h.tuple.dst wildcard
		h.tuple.protocol wildcard
		h.tuple.src_port wildcard
		h.tuple.dst_port wildcard
	}
	actions {
		permit
		deny
	}
	default_action deny args none
	size 16384
}

apply {
	rx m.port
	xor m.port 3
	extract h.ethernet
	jmpneq SEND h.ethernet.ether_type 0x0800
	extract h.ipv4
	mov m.scratch h.ipv4.version_ihl
	and m.scratch 15
	jmpneq REFUSE m.scratch 5
	validate h.tuple
	mov h.tuple.protocol h.ipv4.protocol
	mov h.tuple.src h.ipv4.src
	mov h.tuple.dst h.ipv4.dst
	mov m.scratch h.ipv4.fragment
	and m.scratch 0x1fff
	jmpneq NO_PORTS m.scratch 0
	jmpeq PORTS h.ipv4.protocol 6
	jmpeq PORTS h.ipv4.protocol 17
	NO_PORTS : mov h.tuple.src_port 0
	mov h.tuple.dst_port 0
	jmp LOOK_UP
	PORTS : extract h.l4
	mov h.tuple.src_port h.l4.src
	mov h.tuple.dst_port h.l4.dst
	LOOK_UP : table rules
	entryid m.rule
	regadd packets m.rule 1
	regadd bytes m.rule h.ipv4.total_len
	SEND : emit h.ethernet
	emit h.ipv4
	emit h.l4
	tx m.port
	REFUSE : drop
}
