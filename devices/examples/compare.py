#!/usr/bin/env python3
"""Echo rates of our devices beside dpdk-testpmd's.

As root: unshare --net compare.py PATH_TO_ECHO_EXAMPLE memif|xdp BYTES...

A virtual machine's speed changes from second to second. So all contestants stay
connected and take turns in short slices, and ratios are taken within each round.
"""

import signal
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from subprocess import DEVNULL, PIPE, Popen

ROUNDS = 120
SLICE_SECONDS = "0.04"
ECHO_MAC = "02:00:00:00:00:01"
# Nanoseconds of work added to each frame; None is testpmd.
CONTESTANTS: dict[str, int | None] = {"testpmd": None, "ours": 0, "ours + 100 ns": 100}


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


class Contestant:
    """An echo on CPU 1, stopped between its turns, and its load on CPU 0."""

    def __init__(self, stack: ExitStack, echo: str, kind: str, size: str, work: int | None):
        if kind == "memif":
            path = stack.enter_context(tempfile.TemporaryDirectory()) + "/socket"
            near, far = f"memif://{path}", f"memif://{path}?role=client"
            device, mode = f"net_memif,role=server,socket={path},socket-abstract=no", "io"
        else:
            ip(f"link add near{work} address {ECHO_MAC} type veth peer name far{work}")
            stack.callback(ip, f"link delete near{work}")
            ip(f"link set near{work} up")
            ip(f"link set far{work} up")
            near, far = f"xdp://near{work}", f"xdp://far{work}?remote={ECHO_MAC}"
            device, mode = f"net_af_xdp,iface=near{work}", "macswap"
        testpmd = (
            "dpdk-testpmd --no-pci --no-huge -m 512 --no-shconf --no-telemetry --lcores=0@1,1@1"
            f" --vdev={device} -- --total-num-mbufs=16384 --forward-mode={mode}"
        ).split()
        ours = ["taskset", "-c", "1", echo, "answer", near, "600", str(work)]
        self.answer = stack.enter_context(
            Popen(testpmd if work is None else ours, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL)
        )
        stack.callback(self.answer.kill)
        drive = ["taskset", "-c", "0", echo, "drive", far, SLICE_SECONDS, size]
        self.load = stack.enter_context(Popen(drive, stdin=PIPE, stdout=PIPE, bufsize=0))
        self.take_turn()

    def take_turn(self) -> float:
        assert self.load.stdin and self.load.stdout
        self.answer.send_signal(signal.SIGCONT)
        self.load.stdin.write(b"\n")
        rate = self.load.stdout.readline()
        if not rate:
            sys.exit(f"no echo from: {self.answer.args}")
        self.answer.send_signal(signal.SIGSTOP)
        return float(rate)


def compare(echo: str, kind: str, size: str) -> None:
    with ExitStack() as stack:
        field = [Contestant(stack, echo, kind, size, work) for work in CONTESTANTS.values()]
        rounds = [[contestant.take_turn() for contestant in field] for _ in range(ROUNDS)]
    for place, name in enumerate(CONTESTANTS):
        rate = statistics.median(rates[place] for rates in rounds)
        low, ratio, high = statistics.quantiles(r[place] / r[0] for r in rounds if r[0] > 0)
        print(
            f"{kind:6}{size:>6} B  {name:14}{rate / 1e6:7.2f} M/s"
            f"  ratio {ratio:.2f} (quartiles {low:.2f} and {high:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[2] not in ("memif", "xdp"):
        sys.exit(__doc__)
    for size in sys.argv[3:]:
        compare(sys.argv[1], sys.argv[2], size)
