"""Real Redis servers on loopback, alone or as a cluster, for the tests and the benchmark."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from jobs import Word, wait_until

HASH_SLOTS = 16384
PROGRAM = os.environ.get("TEST_SWAP_SERVER", "redis-server")  # Or valkey-server.


class ServerError(Exception):
    """An error reply."""


def free_ports(count: int) -> list[int]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def read_reply(stream: IO[bytes]) -> Any:
    line = stream.readline()
    if not line:
        raise ConnectionError("the server closed the connection")
    kind, text = line[:1], line[1:-2]
    if kind == b"-":
        raise ServerError(text.decode())
    if kind == b"+":
        return text
    if kind == b":":
        return int(text)
    if int(text) < 0:
        return None
    if kind == b"$":
        return stream.read(int(text) + 2)[:-2]
    return [read_reply(stream) for _ in range(int(text))]


class Server:
    """One server. It is managed through its Unix socket, as the user "admin"."""

    def __init__(self, directory: Path, *options: Word) -> None:
        self.port, bus_port = free_ports(2)
        self.url = f"redis://127.0.0.1:{self.port}"
        self.socket = directory / f"{self.port}.sock"
        settings: dict[str, Word] = {
            "port": self.port,
            "bind": "127.0.0.1",
            "unixsocket": self.socket,
            "unixsocketperm": 777,
            "dir": directory,
            "save": "",
            "dbfilename": f"{self.port}.rdb",
            "logfile": f"{self.port}.log",
            "cluster-port": bus_port,
            "cluster-config-file": f"{self.port}.conf",
            "repl-diskless-sync-delay": 0,
        }
        self.bus_port = bus_port
        words = [word for name, value in settings.items() for word in (f"--{name}", value)]
        admin = "--user admin on nopass ~* &* +@all".split()
        self._command = [str(word) for word in (PROGRAM, *words, *admin, *options)]
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)

        def answers() -> bool:
            assert self.process.poll() is None, f"it would not start: {self._command}"
            with contextlib.suppress(OSError, ServerError):
                return bool(self.call("PING"))
            return False

        wait_until(answers, f"{PROGRAM} to start")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def pause(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def call(self, *words: Word | bytes) -> Any:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(30)
            connection.connect(str(self.socket))
            for command in ("AUTH", "admin", "any"), words:
                parts = [w if isinstance(w, bytes) else str(w).encode() for w in command]
                body = b"".join(b"$%d\r\n%s\r\n" % (len(part), part) for part in parts)
                connection.sendall(b"*%d\r\n%s" % (len(parts), body))
            with connection.makefile("rb") as stream:
                read_reply(stream)
                return read_reply(stream)

    def info(self) -> dict[str, str]:
        lines = self.call("INFO", "everything").decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def traffic(self) -> tuple[int, int]:
        """The bytes that it has sent and received."""
        info = self.info()
        return int(info["total_net_output_bytes"]), int(info["total_net_input_bytes"])

    def keys(self) -> list[bytes]:
        return sorted(self.call("KEYS", "*"))

    def block_count(self) -> int:
        return sum(self.call("HLEN", key) for key in self.keys())

    def node_id(self) -> str:
        return str(self.call("CLUSTER", "MYID").decode())


def form_cluster(masters: list[Server], spares: Iterable[Server] = ()) -> None:
    """Divides the slots evenly. The servers were started with `--cluster-enabled yes`."""
    everyone = [*masters, *spares]
    for index, server in enumerate(masters):
        first, end = (HASH_SLOTS * i // len(masters) for i in (index, index + 1))
        server.call("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
    for index, server in enumerate(everyone):
        server.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
    for index, server in enumerate(everyone):
        for other in everyone[:index]:
            server.call("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)

    def is_ready(server: Server) -> bool:
        nodes = server.call("CLUSTER", "NODES")
        known = nodes.count(b" connected") == len(everyone) and b"handshake" not in nodes
        return known and b"cluster_state:ok" in server.call("CLUSTER", "INFO")

    wait_until(lambda: all(map(is_ready, everyone)), "the cluster to form")
