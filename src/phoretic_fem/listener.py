"""A small program that answers Ctrl-C for a job, whose own Python may be deep in a library.

It reads the numbers of the job's signals from its input. After a second Ctrl-C it keeps asking
the job to stop, since Python takes the two for one if it was busy for both.
"""

import os
import select
import signal
import sys
import time

# A wrapper may pass on a signal that the whole process group has had already. So two within this
# time count as one.
ECHO_SECONDS = 0.05
_ANSWER = b"Ctrl-C: stopping as soon as the work can be kept. Press it again to stop at once\n"
# After a second Ctrl-C, the job is asked to stop at this interval.
_REPEAT_SECONDS = 0.2
_STDIN = 0
_STDERR = 2


def listen(job: int, patience: float) -> None:
    """Answer the signals of the process `job`, until it closes this program's input.

    The job is killed if it has not stopped within `patience` seconds of a second Ctrl-C.
    """
    first_at = None
    second_at = None
    while True:
        timeout = None if second_at is None else _REPEAT_SECONDS
        readable, _, _ = select.select([_STDIN], [], [], timeout)
        if second_at is not None and not readable:
            is_overdue = time.monotonic() > second_at + patience
            os.kill(job, signal.SIGKILL if is_overdue else signal.SIGINT)
            continue
        numbers = os.read(_STDIN, 64)  # a byte for each signal
        if not numbers:
            return
        if signal.SIGINT not in numbers:
            continue
        if first_at is None:
            first_at = time.monotonic()
            os.write(_STDERR, _ANSWER)
        elif second_at is None and time.monotonic() > first_at + ECHO_SECONDS:
            second_at = time.monotonic()


if __name__ == "__main__":
    listen(int(sys.argv[1]), float(sys.argv[2]))
