#!/usr/bin/env python3
"""Two leaves, two spines and four hosts in Mininet. Each switch is `simple_switch_grpc`, programmed through P4Runtime.

Checks that all hosts ping and run TCP. See README.md beside this file.
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
from itertools import permutations
from pathlib import Path
from typing import Any

import finsy as fy
from mininet.cli import CLI
from mininet.log import info, setLogLevel
from mininet.net import Mininet
from mininet.node import Switch

PROGRAM = Path(__file__).resolve().parent.parent / "router.p4"
# What is behind ports 1, 2, ... of each switch.
PORTS = {
    "s1": ["h1", "h2", "s3", "s4"],
    "s2": ["h3", "h4", "s3", "s4"],
    "s3": ["s1", "s2"],
    "s4": ["s1", "s2"],
}
HOSTS = ["h1", "h2", "h3", "h4"]


def number(node: str) -> int:
    return int(node[1:])


def mac(node: str) -> str:
    return f"02:00:00:00:{int(node in PORTS):02x}:{number(node):02x}"


def grpc_address(switch: str) -> str:
    return f"127.0.0.1:{50050 + number(switch)}"


class P4Switch(Switch):
    """Starts a switch with BMv2's command line."""

    def start(self, controllers: list[Any]) -> None:
        ports = [f"--interface={port}@{interface}" for port, interface in self.intfs.items() if port > 0]
        command = ["simple_switch_grpc", *ports, "--device-id", str(number(self.name)), "--no-p4"]
        command += ["--", "--grpc-server-addr", grpc_address(self.name)]
        self.process = self.popen(command, stderr=None, text=True)
        if not self.process.stdout.readline().startswith("ready"):
            sys.exit(f"{self.name} did not start")

    def halt(self) -> None:
        if hasattr(self, "process"):
            self.process.terminate()
            self.process.wait()


def build() -> Mininet:
    net = Mininet(switch=P4Switch, controller=None)
    for switch in PORTS:
        net.addSwitch(switch)
    for switch, peers in PORTS.items():
        for port, peer in enumerate(peers, 1):
            if peer in HOSTS:
                subnet = f"10.0.{number(peer)}"
                net.addHost(peer, ip=f"{subnet}.1/24", mac=mac(peer), defaultRoute=f"via {subnet}.254")
                net.addLink(peer, switch, port2=port)
            elif switch < peer:
                net.addLink(switch, peer, port1=port, port2=PORTS[peer].index(switch) + 1)
    net.build()
    # The router answers no ARP.
    for switch, peers in PORTS.items():
        for host in set(peers) & set(HOSTS):
            net[host].setARP(f"10.0.{number(host)}.254", mac(switch))
    return net


def port_towards(switch: str, host: str) -> int:
    """Odd hosts are reached over one spine, and even hosts over the other."""
    leaf = next(name for name, peers in PORTS.items() if host in peers)
    spine = "s3" if number(host) % 2 else "s4"
    return next(PORTS[switch].index(peer) + 1 for peer in (host, leaf, spine) if peer in PORTS[switch])


def entries(switch: str) -> list[fy.P4TableEntry]:
    routes = [
        fy.P4TableEntry(
            "ipv4_routes",
            match=fy.Match(dst=f"10.0.{number(host)}.0/24"),
            action=fy.Action("route", next_hop=port_towards(switch, host)),
        )
        for host in HOSTS
    ]
    next_hops = [
        fy.P4TableEntry(
            "next_hops",
            match=fy.Match(next_hop=port),
            action=fy.Action("forward", port=port, src=mac(switch), dst=mac(peer)),
        )
        for port, peer in enumerate(PORTS[switch], 1)
    ]
    return routes + next_hops


async def program_switches() -> None:
    with tempfile.TemporaryDirectory() as directory:
        config, p4info = Path(directory, "router.p4"), Path(directory, "router.p4info.txtpb")
        command = ["millrace", "compile", str(PROGRAM), "-o", str(config), "--p4info", str(p4info)]
        await asyncio.to_thread(subprocess.run, command, check=True)
        for name in PORTS:
            options = fy.SwitchOptions(p4info=p4info, p4blob=config, device_id=number(name))
            async with fy.Switch(name, grpc_address(name), options) as switch:
                await switch.insert(entries(name))


def tcp_failures(net: Mininet) -> int:
    """Sends a megabyte from every host to every other, which answers with the number of bytes that it got."""
    servers = [host.popen(["socat", "-t", "60", "TCP-LISTEN:5001,fork", "EXEC:wc -c"]) for host in net.hosts]
    failures = 0
    for client, server in permutations(net.hosts, 2):
        address = f"TCP:{server.IP()}:5001,retry=50,interval=0.2,connect-timeout=1"
        answer = client.cmd(f"head -c 1000000 /dev/zero | socat -t 60 -T 60 - {address}").strip()
        info(f"{client} -> {server}: {answer} bytes\n")
        failures += answer != "1000000"
    for server in servers:
        server.terminate()
        server.wait()
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cli", action="store_true", help="then stay in Mininet's shell")
    args = parser.parse_args()
    setLogLevel("info")
    net = build()
    try:
        net.start()
        asyncio.run(program_switches())
        if net.pingAll(timeout="10") > 0 or tcp_failures(net) > 0:
            sys.exit("FAILED: some hosts do not reach each other")
        info("*** All hosts ping and run TCP\n")
        if args.cli:
            CLI(net)
    finally:
        # Mininet deletes the links first, which each switch would report.
        for switch in net.switches:
            switch.halt()
        net.stop()


if __name__ == "__main__":
    main()
