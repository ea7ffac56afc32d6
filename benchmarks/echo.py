"""The floor for a round with a process for each node: bare grpc.aio, passing as many messages of the same sizes.

It has our streams and event loop, but no protobuf, arithmetic, checks or observer. Every buyer bids at every good.
"""

import asyncio
import json
import subprocess
import sys
import time

import grpc
import uvloop


async def serve(handler):
    server = grpc.aio.server()
    methods = {"Talk": grpc.stream_stream_rpc_method_handler(handler)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(port, flush=True)
    return server


def call(port):
    return grpc.aio.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]).stream_stream("/Echo/Talk")()


async def exchange(stream, size):
    await stream.write(bytes(size))
    await stream.read()


async def coordinator(sizes, buyer_count, good_count, rounds):
    streams, everyone = {b"buyer": [], b"good": []}, asyncio.Event()

    async def attend(requests, context):
        streams[await context.read()].append(context)
        if (len(streams[b"buyer"]), len(streams[b"good"])) == (buyer_count, good_count):
            everyone.set()
        await asyncio.Event().wait()

    server, times = await serve(attend), []
    await everyone.wait()
    for _ in range(rounds):
        reports = asyncio.gather(*(exchange(buyer, sizes["open"]) for buyer in streams[b"buyer"]))
        await asyncio.gather(*(good.read() for good in streams[b"good"]))
        await asyncio.gather(reports, *(exchange(good, sizes["close"]) for good in streams[b"good"]))
        times.append(time.perf_counter())
    print(json.dumps(times), flush=True)
    await server.wait_for_termination()


async def good(sizes, buyer_count, coordinator_port):
    control, barrier = call(coordinator_port), asyncio.Barrier(buyer_count)

    async def trade(requests, context):
        while await context.read() is not grpc.aio.EOF:
            is_last = await barrier.wait() == 0
            if is_last:
                await exchange(control, sizes["tally"])
            await barrier.wait()
            await context.write(bytes(sizes["quote"]))
            if is_last:
                await control.write(bytes(sizes["closed"]))

    server = await serve(trade)
    await control.write(b"good")
    await server.wait_for_termination()


async def buyer(sizes, coordinator_port, *good_ports):
    control, goods = call(coordinator_port), [call(port) for port in good_ports]
    await control.write(b"buyer")
    while await control.read() is not grpc.aio.EOF:
        await asyncio.gather(*(exchange(stream, sizes["bids"]) for stream in goods))
        await control.write(bytes(sizes["report"]))


def round_times(sizes, buyer_count, good_count, rounds):
    started = []

    def start(*job):
        started.append(subprocess.Popen([sys.executable, __file__, json.dumps(job)], stdout=subprocess.PIPE))
        return started[-1].stdout

    try:
        output = start("coordinator", sizes, buyer_count, good_count, rounds)
        port = int(output.readline())
        good_ports = [int(start("good", sizes, buyer_count, port).readline()) for _ in range(good_count)]
        for _ in range(buyer_count):
            start("buyer", sizes, port, *good_ports)
        return json.loads(output.readline())
    finally:
        for process in reversed(started):
            process.kill()
            process.communicate()


if __name__ == "__main__":
    role, *arguments = json.loads(sys.argv[1])
    uvloop.run({"coordinator": coordinator, "good": good, "buyer": buyer}[role](*arguments))
