"""The `diurnal` command, with a way to make it die, or freeze, at an exact step of a group's turn.

An order is an empty file in the folder CRASH_ORDERS. The first worker to reach that step with messages to
publish takes the file and obeys it.
"""

import os
import signal
from pathlib import Path

POINTS = ("before the write", "before publishing", "while publishing", "before the ack")


def obey(order, how=signal.SIGKILL):
    try:
        (Path(os.environ["CRASH_ORDERS"]) / order).unlink()
    except FileNotFoundError:
        return
    os.kill(os.getpid(), how)


def main():
    from diurnal.cli import main
    from state.store import Lease
    from streams.lane import Lane

    commit, publish = Lease.commit, Lane._publish

    async def commit_unless_ordered(self, records, views, outbox=b""):
        if outbox:
            obey("freeze", signal.SIGSTOP)
            obey("before the write")
        await commit(self, records, views, outbox)

    async def publish_unless_ordered(self, messages):
        obey("before publishing")
        await publish(self, messages[:1])
        obey("while publishing")
        await publish(self, messages[1:])
        obey("before the ack")

    Lease.commit, Lane._publish = commit_unless_ordered, publish_unless_ordered
    main()


if __name__ == "__main__":
    main()
