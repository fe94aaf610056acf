"""p4runtime-shell, which speaks P4Runtime 1.4 and sends the deprecated fields."""

import p4runtime_sh.shell as sh
import pytest
from p4runtime_sh.p4runtime import P4RuntimeWriteException
from wires import EXAMPLES, Wires, frame


@pytest.fixture(autouse=True, scope="module")
def shell():
    config = sh.FwdPipeConfig(str(EXAMPLES / "entities.p4info.txtpb"), str(EXAMPLES / "entities.json"))
    sh.setup(device_id=1, grpc_addr="127.0.0.1:9559", election_id=(0, 1), config=config)
    bridge(Wires.MARKER_MAC, "forward", port="3").insert()
    yield
    sh.teardown()


def bridge(mac, action, **params):
    entry = sh.TableEntry("bridge")(action=action)
    entry.match["dst"] = str(mac)
    for name, value in params.items():
        entry.action[name] = value
    return entry


def test_an_entry_forwards_and_reads_back_as_written(wires):
    entry = bridge(2, "forward", port="2")
    entry.insert()
    assert wires.ports(frame(dst=2)) == [2]
    assert entry.msg() in [found.msg() for found in sh.TableEntry("bridge").read()]
    with pytest.raises(P4RuntimeWriteException, match="ALREADY_EXISTS"):
        entry.insert()


def test_a_multicast_group_floods_and_reads_back_as_written(wires):
    group = sh.MulticastGroupEntry(1).add(2, 0).add(3, 0)
    group.insert()
    bridge(5, "multicast", group="1").insert()
    assert wires.ports(frame(dst=5)) == [2, 3]
    assert [found.msg() for found in sh.MulticastGroupEntry(1).read()] == [group.msg()]


def test_packet_out(wires):
    sh.PacketOut(payload=frame(), egress_port="2").send()
    assert wires.receive() == (2, frame())
