"""A small program that touches a file for as long as a job lives, to show that to other nodes.

A thread would not do, since a long factorisation lets no other thread of the job run.
"""

import os
import sys
import time

BEAT_SECONDS = 1.0


def beat(job: int, path: str) -> None:
    """Touch the file once a beat until it is gone, or until the parent process `job` is."""
    while os.getppid() == job:
        try:
            os.utime(path)
        except FileNotFoundError:
            return
        except OSError:
            pass  # the file system may be back by the next beat
        time.sleep(BEAT_SECONDS)


if __name__ == "__main__":
    beat(int(sys.argv[1]), sys.argv[2])
