#!/usr/bin/env python3
"""Echo rates of our devices beside dpdk-testpmd's, as medians of interleaved runs.

As root: unshare --net compare.py PATH_TO_ECHO_EXAMPLE memif|xdp BYTES...
"""

import socket
import statistics
import subprocess
import sys
import tempfile

RUNS = 5
SECONDS = "0.5"
ECHO_MAC = "02:00:00:00:00:01"


def testpmd(device: str) -> list[str]:
    mode = "io" if device.startswith("net_memif") else "macswap"
    return (
        "dpdk-testpmd --no-pci --no-huge -m 512 --no-shconf --no-telemetry --lcores=0@1,1@1"
        f" --vdev={device} -- --total-num-mbufs=16384 --forward-mode={mode}"
    ).split()


def measure(answer: list[str], drive: list[str]) -> float:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(answer, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
        try:
            return float(subprocess.check_output(drive))
        finally:
            process.terminate()


def compare(echo: str, kind: str, size: str) -> None:
    rates: dict[str, list[float]] = {}
    for _ in range(RUNS):
        for name, work in [("testpmd", None), ("ours", "0"), ("ours + 100 ns", "100")]:
            with tempfile.TemporaryDirectory() as folder:
                if kind == "memif":
                    near, far = f"memif://{folder}/s", f"memif://{folder}/s?role=client"
                    device = f"net_memif,role=server,socket={folder}/s,socket-abstract=no"
                else:
                    near, far = "xdp://near", f"xdp://far?remote={ECHO_MAC}"
                    device = "net_af_xdp,iface=near"
                    ip(f"link add near address {ECHO_MAC} type veth peer name far")
                    ip("link set near up")
                    ip("link set far up")
                ours = ["taskset", "-c", "1", echo, "answer", near, "30", str(work)]
                drive = ["taskset", "-c", "0", echo, "drive", far, SECONDS, size]
                rates.setdefault(name, []).append(measure(ours if work else testpmd(device), drive))
                if kind != "memif":
                    ip("link delete near")
    for name, runs in rates.items():
        ratios = [rate / theirs for rate, theirs in zip(runs, rates["testpmd"])]
        print(
            f"{kind:6}{size:>6} B  {name:14}{statistics.median(runs) / 1e6:7.2f} M/s"
            f"  ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[2] not in ("memif", "xdp"):
        sys.exit(__doc__)
    if "near" in dict(socket.if_nameindex()).values():
        sys.exit("an interface named near exists: run this under `unshare --net`")
    for size in sys.argv[3:]:
        compare(sys.argv[1], sys.argv[2], size)
