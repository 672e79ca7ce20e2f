"""A small program that answers Ctrl-C for a job, whose own Python may be deep in a library.

It reads the numbers of the job's signals from its input. After a second Ctrl-C it keeps asking
the job to stop, since Python takes the two for one if it was busy for both.
"""

import os
import select
import signal
import sys
import time

# A wrapper may pass on a signal that the whole process group has had already.
ECHO_SECONDS = 0.05
_ANSWER = b"Ctrl-C: stopping as soon as the work can be kept. Press it again to stop at once\n"


def listen(job: int, patience: float) -> None:
    """The job is killed if it has not stopped within `patience` seconds of a second Ctrl-C."""
    first = second = 0.0
    while True:
        if not select.select([0], [], [], 0.2 if second else None)[0]:
            os.kill(job, signal.SIGKILL if time.monotonic() > second + patience else signal.SIGINT)
        elif not (numbers := os.read(0, 64)):
            return
        elif signal.SIGINT in numbers and not first:
            first = time.monotonic()
            os.write(2, _ANSWER)
        elif signal.SIGINT in numbers and time.monotonic() > first + ECHO_SECONDS:
            second = second or time.monotonic()


if __name__ == "__main__":
    listen(int(sys.argv[1]), float(sys.argv[2]))
