"""A program: writes each packet of the TUN or TAP device on its standard input back to it, after so many seconds."""

import os
import select
import sys
import time
from collections import deque


def hold(tap, seconds):
    waiting = deque()
    while True:
        patience = max(0, waiting[0][0] - time.monotonic()) if waiting else None
        if select.select([tap], [], [], patience)[0]:
            waiting.append((time.monotonic() + seconds, os.read(tap, 2**17)))
        while waiting and waiting[0][0] <= time.monotonic():
            os.write(tap, waiting.popleft()[1])


if __name__ == "__main__":
    print("ready", flush=True)
    hold(sys.stdin.fileno(), float(sys.argv[1]))
