"""Publishes or fetches a segmented file with python-ndn, through either of its interfaces.

The publisher prints the name of each Interest that reaches it; the fetcher prints the file.
"""

import argparse
import asyncio
import itertools
import sys
from pathlib import Path
from typing import Any, Callable, Optional

from ndn import app, appv2
from ndn.encoding import Component, FormalName, MetaInfo, Name, make_data
from ndn.security import DigestSha256Signer, KeychainDigest

SEGMENT_SIZE = 4000
LIFETIME_MS = 20_000

Answer = Callable[[FormalName], Optional[bytes]]


class First:
    """`ndn.app`, which signs commands with four more name components."""

    def __init__(self) -> None:
        self.app = app.NDNApp(keychain=KeychainDigest())

    def attach(self, prefix: FormalName, answer: Answer) -> None:
        def on_interest(name: FormalName, *_: Any) -> None:
            if packet := answer(name):
                self.app.put_raw_packet(packet)

        self.app.set_interest_filter(prefix, on_interest)

    async def register(self, prefix: FormalName) -> bool:
        return await self.app.register(prefix, None)

    async def get(self, name: FormalName) -> tuple[MetaInfo, bytes]:
        _, meta, content = await self.app.express_interest(
            name, must_be_fresh=True, lifetime=LIFETIME_MS
        )
        return meta, bytes(content)


class Second:
    """`ndn.appv2`, which sends commands as signed Interests."""

    def __init__(self) -> None:
        self.app = appv2.NDNApp()

    def attach(self, prefix: FormalName, answer: Answer) -> None:
        def on_interest(name: FormalName, _: Any, reply: appv2.ReplyFunc, __: Any) -> None:
            if packet := answer(name):
                reply(packet)

        self.app.attach_handler(prefix, on_interest)

    async def register(self, prefix: FormalName) -> bool:
        return await self.app.register(prefix)

    async def get(self, name: FormalName) -> tuple[MetaInfo, bytes]:
        _, content, context = await self.app.express(
            name, appv2.pass_all, must_be_fresh=True, lifetime=LIFETIME_MS
        )
        return context["meta_info"], bytes(content)


async def publish(client: First | Second, prefix: FormalName, content: bytes) -> None:
    def answer(name: FormalName) -> Optional[bytes]:
        print(Name.to_str(name), flush=True)
        if Component.get_type(name[-1]) != Component.TYPE_SEGMENT:
            return None
        start = Component.to_number(name[-1]) * SEGMENT_SIZE
        last = Component.from_segment((len(content) - 1) // SEGMENT_SIZE)
        meta = MetaInfo(freshness_period=600_000, final_block_id=last)
        return bytes(make_data(name, meta, content[start:][:SEGMENT_SIZE], DigestSha256Signer()))

    client.attach(prefix, answer)
    # The library waits one second for the reply, which a loaded machine can miss.
    for _ in range(5):
        if await client.register(prefix):
            print("registered", file=sys.stderr, flush=True)
            return
        await asyncio.sleep(0.1)
    sys.exit("the prefix was not registered")


async def fetch(client: First | Second, prefix: FormalName) -> None:
    for number in itertools.count():
        segment = Component.from_segment(number)
        meta, content = await client.get([*prefix, segment])
        sys.stdout.buffer.write(content)
        if bytes(meta.final_block_id) == bytes(segment):
            client.app.shutdown()
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("interface", choices=["app", "appv2"])
    parser.add_argument("prefix", type=Name.from_str)
    parser.add_argument("file", type=Path, nargs="?", help="publish this; without it, fetch")
    arguments = parser.parse_args()
    client = First() if arguments.interface == "app" else Second()
    if arguments.file:
        client.app.run_forever(publish(client, arguments.prefix, arguments.file.read_bytes()))
    else:
        client.app.run_forever(fetch(client, arguments.prefix))


if __name__ == "__main__":
    main()
