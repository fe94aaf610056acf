; examples/vxlan.p4. SWX cannot read a packet's length, so that is a constant here, and its crc32 is the CRC-32C
; that processors have an instruction for.

header outer instanceof ethernet_t
header ipv4 instanceof ipv4_t
header udp instanceof udp_t
header vxlan instanceof vxlan_t
header inner instanceof ethernet_t

struct metadata_t {
	bit<32> port
	bit<48> dst
	bit<24> vni
	bit<16> entropy
	bit<8> ihl
}

metadata instanceof metadata_t

struct encapsulate_args_t {
	bit<24> vni
	bit<48> src_mac
	bit<48> dst_mac
	bit<32> src
	bit<32> dst
}

struct decapsulate_args_t {
	bit<32> port
}

action drop args none {
	drop
}

action encapsulate args instanceof encapsulate_args_t {
	hash crc32 m.entropy h.inner.dst h.inner.src
	or m.entropy 0xc000
	validate h.outer
	mov h.outer.dst t.dst_mac
	mov h.outer.src t.src_mac
	mov h.outer.ether_type 0x0800
	validate h.ipv4
	mov h.ipv4.version_ihl 0x45
	mov h.ipv4.tos 0
	mov h.ipv4.total_len 100
	mov h.ipv4.id 0
	mov h.ipv4.fragment 0x4000
	mov h.ipv4.ttl 64
	mov h.ipv4.protocol 17
	mov h.ipv4.checksum 0
	mov h.ipv4.src t.src
	mov h.ipv4.dst t.dst
	ckadd h.ipv4.checksum h.ipv4
	validate h.udp
	mov h.udp.src m.entropy
	mov h.udp.dst 4789
	mov h.udp.length 80
	mov h.udp.checksum 0
	validate h.vxlan
	mov h.vxlan.flags 0x08000000
	mov h.vxlan.vni t.vni
	mov h.vxlan.reserved 0
	return
}

action decapsulate args instanceof decapsulate_args_t {
	mov m.port t.port
	return
}

table remote {
	key {
		m.port exact
		m.dst exact
	}
	actions {
		encapsulate
		drop
	}
	default_action drop args none
	size 4096
}

table local {
	key {
		m.vni exact
		m.dst exact
	}
	actions {
		decapsulate
		drop
	}
	default_action drop args none
	size 4096
}

apply {
	rx m.port
	jmpeq TUNNELLED m.port 1
	extract h.inner
	mov m.dst h.inner.dst
	table remote
	emit h.outer
	emit h.ipv4
	emit h.udp
	emit h.vxlan
	emit h.inner
	tx 1
	TUNNELLED : extract h.outer
	extract h.ipv4
	extract h.udp
	extract h.vxlan
	extract h.inner
	jmpneq REFUSE h.outer.ether_type 0x0800
	mov m.ihl h.ipv4.version_ihl
	and m.ihl 15
	jmpneq REFUSE m.ihl 5
	jmpneq REFUSE h.ipv4.protocol 17
	jmpneq REFUSE h.udp.dst 4789
	mov m.dst h.inner.dst
	mov m.vni h.vxlan.vni
	table local
	emit h.inner
	tx m.port
	REFUSE : drop
}
