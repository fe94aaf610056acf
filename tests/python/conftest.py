"""Fixtures for tests that `tests/tests/e2e/p4runtime.rs` starts in the network namespace of a running switch.

The switch is device 1, with CPU port 255 and no program. Its ports 1 to 3 are wired to the interfaces h1 to h3.
"""

import asyncio
import inspect

import pytest
from wires import PATIENCE, Wires


@pytest.fixture
def wires():
    with Wires() as opened:
        yield opened


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs `async def` tests, each within a deadline."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    asyncio.run(asyncio.wait_for(pyfuncitem.obj(**arguments), PATIENCE))
    return True
