; examples/bridge.p4. SWX has no digests and no multicast, so a miss drops, and its sources do not age.

header ethernet instanceof ethernet_t

struct metadata_t {
	bit<32> ingress_port
	bit<32> port
}

metadata instanceof metadata_t

struct forward_args_t {
	bit<32> port
}

action NoAction args none {
	return
}

action drop args none {
	drop
}

action forward args instanceof forward_args_t {
	mov m.port t.port
	return
}

table sources {
	key {
		h.ethernet.src exact
	}
	actions {
		NoAction
		drop
	}
	default_action drop args none
	size 4096
}

table destinations {
	key {
		h.ethernet.dst exact
	}
	actions {
		forward
		drop
	}
	default_action drop args none
	size 4096
}

apply {
	rx m.ingress_port
	extract h.ethernet
	table sources
	table destinations
	jmpeq REFUSE m.port m.ingress_port
	emit h.ethernet
	tx m.port
	REFUSE : drop
}
