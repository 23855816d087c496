"""A reader's address vanishes, and its name moves to another. Run with a network and mounts of its own."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import zmq

from ofdm_link.transport import sockets
from ofdm_link.transport.sender import Sender
from tests.support.processes import wait_for

if __name__ == "__main__":
    for kind in ("mnt", "net"):  # or what follows would change the machine's own names and addresses
        own, parents = (Path(f"/proc/{pid}/ns/{kind}").readlink() for pid in (os.getpid(), os.getppid()))
        assert own != parents, "run this under unshare --net --mount"
    hosts = Path(sys.argv[1])
    hosts.write_text("192.0.2.1 reader\n")
    subprocess.run(["mount", "--bind", hosts, "/etc/hosts"], check=True)
    for command in ("link set lo up", "address add 192.0.2.1/32 dev lo", "address add 192.0.2.2/32 dev lo"):
        subprocess.run(["ip", *command.split()], check=True)
    with (
        zmq.Context() as context,
        sockets.open_socket(context, zmq.PULL, "bind:tcp://192.0.2.1:5000") as old,
        sockets.open_socket(context, zmq.PULL, "bind:tcp://192.0.2.2:5000") as new,
        Sender(context, "connect:tcp://reader:5000") as sender,
    ):

        def reaches(reader):
            sender.send([bytes(100_000)], lambda: True)
            return sockets.receive(reader)

        wait_for(lambda: reaches(old))
        # Both ends, of the real connection and the idle one.
        wait_for(lambda: [each.status for each in psutil.Process().net_connections()].count("ESTABLISHED") == 4)
        hosts.write_text("192.0.2.2 reader\n")
        subprocess.run(["ip", "address", "delete", "192.0.2.1/32", "dev", "lo"], check=True)
        wait_for(lambda: reaches(new), 15, "the new address")
