"""Removes a sandbox once its owner is gone, however that came about: even kill -9 closes the pipe read here.

Each line of input is the id of a process group to end, or that id negated once the owner has ended it.
"""

import contextlib
import os
import shutil
import signal
import sys
import time

groups = set()
for line in sys.stdin:
    if (group := int(line)) > 0:
        groups.add(group)
    else:
        groups.discard(-group)

for group in groups:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)

for _ in range(50):  # A dying process may still be writing there.
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    if not os.path.exists(sys.argv[1]):  # noqa: PTH110
        break
    time.sleep(0.1)
