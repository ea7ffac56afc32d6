"""A round when every link is slow. Relays on loopback hold each byte back, in both directions."""

import asyncio
import json
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from benchmarks.common import COMMAND, row, table, typical_step
from fisher_market import save_market
from market_core.generators import dense_market
from tests.support.processes import free_ports
from tests.support.rounds import trace_of

_DELAY_SECONDS = 0.020
_HOPS = 6  # open, bids, totals, close, prices, reports


async def relay(target_port, delay_seconds):
    async def carry(reader, writer):
        loop = asyncio.get_running_loop()
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                loop.call_later(delay_seconds, lambda data=data: writer.is_closing() or writer.write(data))
        loop.call_later(delay_seconds, writer.close)

    async def connect(reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target_port)
        except ConnectionError:
            writer.close()
        else:
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    return await asyncio.start_server(connect, "127.0.0.1", 0)


async def round_seconds(folder, delay_seconds):
    market, first_port = folder / "market.json", free_ports(2)
    ports = [first_port, first_port + 1]
    relays = [await relay(port, delay_seconds) for port in ports]
    coordinator, goods = (f"127.0.0.1:{port}" for port in ports)
    far_coordinator, far_goods = (f"127.0.0.1:{server.sockets[0].getsockname()[1]}" for server in relays)

    def start(*command, stderr=subprocess.DEVNULL):
        return asyncio.create_subprocess_exec(*COMMAND, *command, stdout=subprocess.PIPE, stderr=stderr)

    clearing = await start("coordinator", market, "--listen", coordinator, "--json")
    observer = await start("observer", "--coordinator", coordinator, "--out", folder, stderr=subprocess.PIPE)
    async for line in observer.stderr:  # or the market could be over before it connects
        if b"aiting for buyer" in line or b"aiting for good" in line:
            break
    good = await start("good", "--coordinator", far_coordinator, "--listen", goods, "--advertise", far_goods)
    buyer = await start("buyer", market, "--coordinator", far_coordinator)
    outputs = await asyncio.gather(*(process.communicate() for process in (clearing, observer, good, buyer)))
    assert json.loads(outputs[0][0])["status"] == "converged"
    return typical_step(trace_of(folder)["seconds"])


async def main():
    with tempfile.TemporaryDirectory() as name:
        save_market(dense_market(26, 3), Path(name) / "market.json")
        near, far = [await round_seconds(Path(name), delay) for delay in (0, _DELAY_SECONDS)]
    table("A round, no delay", f"With {_DELAY_SECONDS * 1e3:.0f} ms each way", f"Against {_HOPS} hops")
    row(f"{near * 1e3:.1f} ms", f"{far * 1e3:.0f} ms", f"{far / (_HOPS * _DELAY_SECONDS):.2f}x")


if __name__ == "__main__":
    asyncio.run(main())
