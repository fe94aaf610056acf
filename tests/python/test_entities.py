"""finsy drives `examples/entities.p4`, and each entity is judged by the packets that leave the switch."""

import asyncio
import contextlib
import itertools

import finsy as fy
import pytest
from finsy import P4IndirectAction as Indirect
from finsy import P4TableAction as Action
from finsy.p4entity import P4BackupReplica, P4Replica, P4ValueSetMember
from wires import EXAMPLES, LOCAL_ETHER_TYPE, Wires, frame, ip, set_link, until

SECOND = 10**9
FLOWS = [ip("10.1.0.1", src=f"10.0.0.{n}") for n in range(32)]
ELECTION_IDS = itertools.count(10)

pytestmark = pytest.mark.parametrize("program", ["entities.json", "entities.p4"])


def entry(table, action=None, match=None, **fields):
    return fy.P4TableEntry(table, match=fy.P4TableMatch(match) if match else None, action=action, **fields)


def forward(port):
    return Action("forward", port=port)


def bridge(mac, action):
    return entry("bridge", action, {"dst": mac})


def acl(action, priority=10, match=None, **fields):
    return entry("acl", action, match or {"ether_type": (0x1234, 0xFFFF)}, priority=priority, **fields)


def routes(action):
    return entry("routes", action, {"dst": "10.1.0.0/16"})


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


def device_config(program):
    """A device config cannot include the files of the switch's host."""
    text = (EXAMPLES / program).read_text()
    return text.replace('#include "headers.p4"', (EXAMPLES / "headers.p4").read_text()).encode()


@contextlib.asynccontextmanager
async def connect(program):
    """A fresh pipeline in which address 2 is bridged to port 2."""
    options = fy.SwitchOptions(
        p4info=EXAMPLES / "entities.p4info.txtpb",
        p4blob=device_config(program),
        p4force=True,
        initial_election_id=next(ELECTION_IDS),
    )
    async with fy.Switch("s1", "127.0.0.1:9559", options) as switch:
        await switch.delete_all()
        await switch.insert([bridge(2, forward(2)), bridge(Wires.MARKER_MAC, forward(3))])
        yield switch


async def read(switch, entity):
    return [found async for found in switch.read(entity)]


async def listen(stream):
    """finsy drops messages until someone waits for them."""
    first = asyncio.ensure_future(anext(stream))
    await asyncio.sleep(0)
    return first


async def test_exact_and_default_entries(program, wires):
    async with connect(program) as switch:
        assert wires.exchange(frame(dst=2), frame(dst=9)) == [(2, frame(dst=2))]
        await switch.modify([bridge(2, forward(3)), entry("bridge", forward(2), is_default_action=True)])
        assert wires.exchange(frame(dst=2), frame(dst=9)) == [(2, frame(dst=9)), (3, frame(dst=2))]
        await switch.write([-bridge(2, None), ~entry("bridge", is_default_action=True)])
        assert wires.exchange(frame(dst=2), frame(dst=9)) == []


async def test_optional_ternary_range_and_priority(program, wires):
    async with connect(program) as switch:
        wide = {"ether_type": (0x1200, 0xFF00), "packet_length": (100, 200)}
        await switch.insert(
            [
                acl(Action("drop"), 10, wide),
                acl(Action("NoAction"), 20, {"ether_type": (0x1234, 0xFFFF), "ingress_port": 1}),
                acl(Action("drop"), 30, {"ether_type": (0x1234, 0xFFFF), "ingress_port": 2}),
            ]
        )
        passing = [frame(ether_type=0x1299, size=size) for size in (99, 201)] + [frame(ether_type=0x1234, size=150)]
        dropped = [frame(ether_type=0x1299, size=size) for size in (100, 200)]
        assert wires.exchange(*dropped, *passing) == [(2, sent) for sent in passing]


async def test_constant_entries(program, wires):
    async with connect(program) as switch:
        assert [out[15] for _, out in wires.exchange(ip("10.9.9.9", protocol=89), ip("10.9.9.9"))] == [0xC0, 0]
        assert [found.is_const for found in await read(switch, entry("classes"))] == [True, True]
        with pytest.raises(fy.P4ClientError, match="PERMISSION_DENIED"):
            await switch.delete([entry("classes", match={"protocol": 89})])


async def test_action_profile_members_and_longest_prefix(program, wires):
    async with connect(program) as switch:
        await switch.insert([fy.P4ActionProfileMember("neighbours", member_id=7, action=forward(3))])
        await switch.insert([entry("hosts", Indirect(member_id=7), {"dst": "10.2.0.1"})])
        assert wires.ports(ip("10.2.0.1")) == [3]
        await switch.modify([fy.P4ActionProfileMember("neighbours", member_id=7, action=forward(1))])
        assert wires.ports(ip("10.2.0.1")) == [1]

        await switch.insert([routes(Indirect([(1, forward(3))]))])
        await switch.insert([entry("routes", Indirect([(1, forward(1))]), {"dst": "10.1.5.0/24"})])
        assert [wires.ports(ip(dst)) for dst in ("10.1.5.1", "10.1.6.1", "10.3.0.1")] == [[1], [3], [2]]


@pytest.mark.parametrize("one_shot", [False, True])
async def test_selectors_follow_weights_and_watch_ports(program, wires, one_shot):
    async with connect(program) as switch:
        # Port 2 is only watched, so that a packet sent to a dead member would still be seen.
        if one_shot:
            written = routes(Indirect([((3, 2), forward(1)), (1, forward(3))]))
        else:
            await switch.insert([fy.P4ActionProfileMember("ecmp", member_id=n, action=forward(n)) for n in (1, 3)])
            members = [fy.P4Member(1, weight=(3, 2)), fy.P4Member(3, weight=1)]
            await switch.insert([fy.P4ActionProfileGroup("ecmp", group_id=1, max_size=8, members=members)])
            written = routes(Indirect(group_id=1))
        await switch.insert([written])
        before = await read(switch, entry("routes"))
        chosen = sorted([1, 1, 1, 3][crc16(flow[26:30] + flow[23:24]) % 4] for flow in FLOWS)
        assert wires.ports(*FLOWS) == chosen and set(chosen) == {1, 3}
        try:
            set_link(2, "down")
            await until(lambda: wires.ports(*FLOWS) == [3] * len(FLOWS))
            assert await read(switch, entry("routes")) == before
        finally:
            set_link(2, "up")
        await until(lambda: wires.ports(*FLOWS) == chosen and wires.ports(frame()) == [2])


async def test_counters(program, wires):
    async with connect(program) as switch:
        start = fy.P4CounterData(packet_count=10, byte_count=1000)
        await switch.write(
            [+acl(Action("NoAction"), counter_data=start), fy.P4CounterEntry("port_packets", data=start)]
        )
        assert wires.ports(*[frame(ether_type=0x1234, size=100)] * 3) == [2] * 3
        [direct] = await read(switch, fy.P4DirectCounterEntry(table_entry=acl(None)))
        assert (direct.packet_count, direct.byte_count) == (13, 1300)
        cells = await read(switch, fy.P4CounterEntry("port_packets"))
        with_markers = fy.P4CounterData(packet_count=15, byte_count=1420)
        assert [cell.data for cell in cells] == [start, with_markers] + [start] * 510


async def test_direct_meter(program, wires):
    async with connect(program) as switch:
        burst = [frame(ether_type=0x1234, size=1000)] * 6
        await switch.insert(
            [acl(Action("police"), meter_config=fy.P4MeterConfig(cir=1, cburst=1000, pir=1, pburst=3000))]
        )
        assert wires.ports(*burst) == [2] * 3
        [meter] = await read(switch, fy.P4DirectMeterEntry(table_entry=acl(None), counter_data=no_colors()))
        colors = meter.counter_data
        assert [color.packet_count for color in (colors.green, colors.yellow, colors.red)] == [1, 2, 3]
        await switch.modify([fy.P4DirectMeterEntry(table_entry=acl(None))])
        assert wires.ports(*burst) == [2] * 6


def no_colors():
    return fy.P4MeterCounterData(green=fy.P4CounterData(), yellow=fy.P4CounterData(), red=fy.P4CounterData())


async def test_indexed_meter(program, wires):
    async with connect(program) as switch:
        await switch.modify(
            [fy.P4MeterEntry("port_rate", index=1, config=fy.P4MeterConfig(cir=0, cburst=2, pir=0, pburst=4))]
        )
        wires.send(*[frame()] * 10)
        query = fy.P4MeterEntry("port_rate", index=1, counter_data=no_colors())
        while (await read(switch, query))[0].counter_data.red.packet_count < 6:
            await asyncio.sleep(0.02)
        await switch.modify([fy.P4MeterEntry("port_rate", index=1)])
        assert wires.ports(*[frame()] * 10) == [2] * 14


async def test_register(program, wires):
    async with connect(program) as switch:
        await switch.modify([fy.P4RegisterEntry("last_source", data=0xABCDEF012345)])
        wires.exchange()
        cells = await read(switch, fy.P4RegisterEntry("last_source"))
        assert [cell.data for cell in cells[:3]] == [0xABCDEF012345, Wires.MARKER_MAC, 0xABCDEF012345]


async def test_value_set(program, wires):
    async with connect(program) as switch:
        await switch.insert([routes(Indirect([(1, forward(3))]))])
        aliased = ip("10.1.0.1", ether_type=0x1234)
        assert wires.ports(aliased) == [2]
        await switch.modify([fy.P4ValueSetEntry("ipv4_aliases", members=[P4ValueSetMember(0x1234)])])
        assert wires.ports(aliased) == [3]
        await switch.modify([fy.P4ValueSetEntry("ipv4_aliases", members=[])])
        assert wires.ports(aliased) == [2]


async def test_multicast_with_instances_and_backups(program, wires):
    def replicas():
        return [(port, out[19]) for port, out in wires.exchange(ip("10.9.9.9"))]

    async with connect(program) as switch:
        protected = P4Replica(2, instance=5, backup_replicas=[P4BackupReplica(1, instance=8)])
        await switch.insert([fy.P4MulticastGroupEntry(4, replicas=[protected, (3, 6), (3, 7)])])
        await switch.modify([bridge(2, Action("multicast", group=4))])
        assert replicas() == [(2, 5), (3, 6), (3, 7)]
        try:
            set_link(2, "down")
            await until(lambda: replicas() == [(1, 8), (3, 6), (3, 7)])
        finally:
            set_link(2, "up")
        await until(lambda: replicas() == [(2, 5), (3, 6), (3, 7)])
        await switch.delete([fy.P4MulticastGroupEntry(4)])
        assert replicas() == []


async def test_clone_session_truncates(program, wires):
    async with connect(program) as switch:
        long = frame(ether_type=0x1234, size=300)
        session = fy.P4CloneSessionEntry(9, replicas=[(3, 0)], packet_length_bytes=80, class_of_service=0)
        await switch.insert([session, acl(Action("mirror", session=9, reason=0))])
        assert wires.exchange(long) == [(2, long), (3, long[:80])]
        await switch.delete([session])
        assert wires.exchange(long) == [(2, long)]


async def test_packet_in_and_out(program, wires):
    async with connect(program) as switch:
        await switch.insert(
            [
                acl(Action("punt", reason=99)),
                acl(Action("mirror", session=1, reason=5), match={"ether_type": (0x4321, 0xFFFF)}),
                fy.P4CloneSessionEntry(1, replicas=[(0xFFFFFFFD, 0)]),
            ]
        )
        packets = switch.read_packets()
        first = await listen(packets)
        punted, mirrored = frame(ether_type=0x1234), frame(ether_type=0x4321)
        assert wires.exchange(punted, mirrored) == [(2, mirrored)]
        assert await first == fy.P4PacketIn(punted, metadata={"ingress_port": 1, "reason": 99})
        assert await anext(packets) == fy.P4PacketIn(mirrored, metadata={"ingress_port": 1, "reason": 5})

        sent = frame(ether_type=LOCAL_ETHER_TYPE, size=1400)
        await switch.write([fy.P4PacketOut(sent, egress_port=3, pad=0)])
        assert await asyncio.to_thread(wires.receive) == (3, sent)


async def test_digests_are_batched_and_held_until_acknowledged(program, wires):
    async with connect(program) as switch:
        await switch.insert([entry("sources", Action("NoAction"), {"src": Wires.MARKER_MAC})])
        await switch.insert(
            [fy.P4DigestEntry("learn_t", max_list_size=2, max_timeout_ns=99 * SECOND, ack_timeout_ns=99 * SECOND)]
        )
        lists = switch.read_digests("learn_t")
        first = await listen(lists)
        wires.exchange(*[frame(src=mac) for mac in (7, 7, 8, 7, 8, 9, 10)])
        first = await first
        assert first.data == [{"mac": 7, "port": 1}, {"mac": 8, "port": 1}]
        assert [learnt["mac"] for learnt in await anext(lists)] == [9, 10]

        await switch.write([first.ack()])
        again = await listen(lists)
        await until(lambda: wires.exchange(*[frame(src=mac) for mac in (9, 7, 8)]) and again.done())
        assert sorted(learnt["mac"] for learnt in await again) == [7, 8]


async def test_idle_entries_are_announced_and_busy_ones_are_not(program, wires):
    async with connect(program) as switch:
        idle = entry("sources", Action("NoAction"), {"src": 7}, idle_timeout_ns=SECOND // 2, metadata=b"seven")
        busy = entry("sources", Action("NoAction"), {"src": 8}, idle_timeout_ns=30 * SECOND)
        notification = await listen(switch.read_idle_timeouts())
        await switch.insert([idle, busy])
        [expired] = await notification
        assert (expired.match, expired.metadata, expired.idle_timeout_ns) == (idle.match, b"seven", SECOND // 2)

        async def unused_for():
            [found] = await read(switch, entry("sources", match={"src": 8}, time_since_last_hit=0))
            return found.time_since_last_hit

        assert await unused_for() > SECOND // 4
        while wires.exchange(frame(src=8)) and await unused_for() > SECOND // 4:
            pass
