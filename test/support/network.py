"""Two network namespaces of our own, and a slow, lossy link between them. Neither has a way out."""

import ctypes
import fcntl
import json
import multiprocessing
import os
import random
import select
import socket
import struct
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

# From the range that is kept for documentation.
NEAR, FAR = '192.0.2.1', '192.0.2.2'
# In s. The time that a packet is under way, and the longest queue.
LATENCY, LONGEST_QUEUE = 0.002, 0.2
_CLONE_NEWNET, _TUNSETIFF, _TUN_WITHOUT_HEADER, _UP = 0x40000000, 0x400454CA, 0x1001, 1
_SET_FLAGS, _SET_ADDRESS, _SET_PEER = 0x8914, 0x8916, 0x8918


def apart(function, *arguments):
    """Call a function in a process with a network of its own. All that passes is JSON."""
    call = json.dumps([function.__module__, function.__name__, arguments], default=str)
    folders = Path(__file__).parents[1], Path(__file__).parents[2]
    done = subprocess.run(
        ['unshare', '--map-root-user', '--net', sys.executable, '-m', __name__, call],
        env=os.environ | {'PYTHONPATH': os.pathsep.join(map(str, [*folders, *sys.path]))},
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def _plug(own, other):
    """Give this thread's namespace loopback, and a device whose packets a file carries."""
    assert [name for _, name in socket.if_nameindex() if name.startswith(('e', 'w'))] == []
    device = os.open('/dev/net/tun', os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack('16sH22x', b'link', _TUN_WITHOUT_HEADER))
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        for request, address in ((_SET_ADDRESS, own), (_SET_PEER, other)):
            value = struct.pack('16sH2x4s16x', b'link', socket.AF_INET, socket.inet_aton(address))
            fcntl.ioctl(handle, request, value)
        for name in (b'lo', b'link'):
            fcntl.ioctl(handle, _SET_FLAGS, struct.pack('16sH22x', name, _UP))
    return device


def _plug_in_a_new_namespace():
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), 'no network namespace can be made')
    return _plug(FAR, NEAR)


def _relay(ends, rate, loss, carried):
    """Both directions share the rate, as on Wi-Fi."""
    queue, free_at, dice = deque(), 0.0, random.Random(0)  # noqa: S311
    while True:
        wait = max(queue[0][0] - time.monotonic(), 0) if queue else None
        for end in select.select(ends, [], [], wait)[0]:
            packet, now = os.read(end, 2048), time.monotonic()
            if free_at < now + LONGEST_QUEUE:
                free_at = max(free_at, now) + 8 * len(packet) / rate
                carried.value += len(packet)
                if dice.random() >= loss.value:
                    queue.append((free_at + LATENCY, ends[end == ends[0]], packet))
        while queue and queue[0][0] <= time.monotonic():
            os.write(*queue.popleft()[1:])


class Link(ExitStack):
    """For a function that runs `apart`, which is the near end.

    Setting `loss.value` to 1 cuts it, and `carried.value` counts its bytes.
    """

    def __init__(self, rate=20e6, loss=0.02):
        super().__init__()
        self._far = self.enter_context(ThreadPoolExecutor(1))
        ends, forking = (
            [_plug(NEAR, FAR), self.far(_plug_in_a_new_namespace)],
            multiprocessing.get_context('fork'),
        )
        self.loss, self.carried = forking.RawValue('d', loss), forking.RawValue('q', 0)
        relay = forking.Process(
            target=_relay, args=(ends, rate, self.loss, self.carried), daemon=True
        )
        relay.start()
        self.callback(relay.kill)

    def far(self, function, *arguments, **keywords):
        """Call a function at the far end. The processes and sockets that it makes stay there."""
        return self._far.submit(function, *arguments, **keywords).result()


if __name__ == '__main__':
    module, name, given = json.loads(sys.argv[1])
    print(json.dumps(getattr(import_module(module), name)(*given)))
