; examples/router.p4. It updates the checksum, which is cheaper than computing it anew as the P4 does.

header ethernet instanceof ethernet_t
header ipv4 instanceof ipv4_t
header ipv6 instanceof ipv6_t

struct metadata_t {
	bit<32> port
	bit<16> next_hop
}

metadata instanceof metadata_t

struct route_args_t {
	bit<16> next_hop
}

struct forward_args_t {
	bit<32> port
	bit<48> src
	bit<48> dst
}

action drop args none {
	drop
}

action route args instanceof route_args_t {
	mov m.next_hop t.next_hop
	return
}

action forward args instanceof forward_args_t {
	mov m.port t.port
	mov h.ethernet.src t.src
	mov h.ethernet.dst t.dst
	return
}

table ipv4_routes {
	key {
		h.ipv4.dst lpm
	}
	actions {
		route
		drop
	}
	default_action drop args none
	size 16384
}

table ipv6_routes {
	key {
		h.ipv6.dst lpm
	}
	actions {
		route
		drop
	}
	default_action drop args none
	size 16384
}

table next_hops {
	key {
		m.next_hop exact
	}
	actions {
		forward
		drop
	}
	default_action drop args none
	size 1024
}

apply {
	rx m.port
	extract h.ethernet
	jmpneq NOT_IPV4 h.ethernet.ether_type 0x0800
	extract h.ipv4
	jmplt REFUSE h.ipv4.ttl 2
	cksub h.ipv4.checksum h.ipv4.ttl
	sub h.ipv4.ttl 1
	ckadd h.ipv4.checksum h.ipv4.ttl
	table ipv4_routes
	table next_hops
	emit h.ethernet
	emit h.ipv4
	tx m.port
	NOT_IPV4 : jmpneq REFUSE h.ethernet.ether_type 0x86dd
	extract h.ipv6
	jmplt REFUSE h.ipv6.hop_limit 2
	sub h.ipv6.hop_limit 1
	table ipv6_routes
	table next_hops
	emit h.ethernet
	emit h.ipv6
	tx m.port
	REFUSE : drop
}
