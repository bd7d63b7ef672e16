"""A sensor on python-ndn. Its value is whatever a file holds.

It answers Interests for its name, and prints "asked" for each. With --report it also sends its Data
unasked, when it attaches and at each change, which is how a gateway learns of events.
"""

import argparse
import asyncio
import sys
from pathlib import Path
from typing import Any

from ndn import appv2
from ndn.encoding import MetaInfo, Name, make_data
from ndn.security import DigestSha256Signer

POLL_SECONDS = 0.02


async def sense(app: appv2.NDNApp, arguments: argparse.Namespace) -> None:
    def reading(value: bytes) -> bytes:
        meta = MetaInfo(freshness_period=arguments.freshness_ms)
        return bytes(make_data(arguments.name, meta, value, DigestSha256Signer()))

    def on_interest(_: Any, __: Any, reply: appv2.ReplyFunc, ___: Any) -> None:
        print("asked", flush=True)
        reply(reading(arguments.file.read_bytes()))

    app.attach_handler(arguments.name, on_interest)
    # The library waits one second for the reply, which a loaded machine can miss.
    for _ in range(5):
        if await app.register(arguments.name):
            break
    else:
        sys.exit("the name was not registered")
    print("registered", file=sys.stderr, flush=True)
    reported = None
    while arguments.report and app.face.running:
        await asyncio.sleep(POLL_SECONDS)
        if (value := arguments.file.read_bytes()) != reported:
            app.face.send(reading(value))
            reported = value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", type=Name.from_str)
    parser.add_argument("file", type=Path)
    parser.add_argument("--report", action="store_true")
    parser.add_argument("--freshness-ms", type=int, help="the FreshnessPeriod to declare")
    app = appv2.NDNApp()
    app.run_forever(sense(app, parser.parse_args()))


if __name__ == "__main__":
    main()
