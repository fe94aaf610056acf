#!/usr/bin/env python3
"""A controller for bridge.p4. It learns addresses from digests, and forgets those that fall silent.

python3 -m venv venv && venv/bin/pip install finsy
sudo millrace run -i 1@veth1 -i 2@veth2 -i 3@veth3
venv/bin/python learning_bridge.py 1 2 3
"""

import argparse
from pathlib import Path

import finsy as fy

HERE = Path(__file__).parent
FLOOD_GROUP = 1
SECOND = 10**9


def entries(mac: int, port: int = 0, age: float = 0) -> list[fy.P4TableEntry]:
    """One entry stops the digests and notices silence; the other stops the flooding."""
    return [
        fy.P4TableEntry(
            "sources", match=fy.Match(src=mac), action=fy.Action("NoAction"), idle_timeout_ns=int(age * SECOND)
        ),
        fy.P4TableEntry("destinations", match=fy.Match(dst=mac), action=fy.Action("forward", port=port)),
    ]


async def learn(switch: fy.Switch, age: float) -> None:
    async for digests in switch.read_digests("learn_t"):
        ports = {digest["mac"]: digest["port"] for digest in digests}
        await switch.insert([entries(mac, port, age) for mac, port in ports.items()], warn_only=True)
        await switch.write([digests.ack()])
        for mac, port in ports.items():
            print(f"learnt {fy.MACAddress(mac)} on port {port}", flush=True)


async def forget(switch: fy.Switch) -> None:
    async for idle in switch.read_idle_timeouts():
        macs = [entry.match["src"] for entry in idle if entry.match]
        await switch.delete([entries(mac) for mac in macs], strict=False)
        for mac in macs:
            print(f"forgot {fy.MACAddress(mac)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("ports", type=int, nargs="+", help="the ports to bridge")
    parser.add_argument("--address", default="127.0.0.1:9559")
    parser.add_argument("--device-id", type=int, default=0)
    parser.add_argument("--age", type=float, default=300, help="seconds of silence after which an address is forgotten")
    args = parser.parse_args()

    async def on_connect(switch: fy.Switch) -> None:
        switch.create_task(learn(switch, args.age))
        switch.create_task(forget(switch))
        await switch.delete_all()
        flood = fy.P4MulticastGroupEntry(FLOOD_GROUP, replicas=args.ports)
        await switch.insert([flood, fy.P4DigestEntry("learn_t", max_timeout_ns=SECOND // 1000, ack_timeout_ns=SECOND)])
        print("bridging ports", *args.ports, flush=True)

    options = fy.SwitchOptions(
        p4info=HERE / "bridge.p4info.txtpb",
        p4blob=HERE / "bridge.json",
        device_id=args.device_id,
        ready_handler=on_connect,
    )
    fy.run(fy.Switch("bridge", args.address, options).run())


if __name__ == "__main__":
    main()
