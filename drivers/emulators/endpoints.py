"""The device's end of a cable: a pseudo-terminal, or a TCP port on this computer only."""

import os
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Protocol

if sys.platform != "win32":
    import termios
    import tty

_CHUNK = 4096


class Endpoint(Protocol):
    port: str

    def waitables(self) -> list[int]:
        """The descriptors on which input can arrive."""

    def read(self) -> bytes:
        """What has arrived, without waiting."""

    def write(self, data: bytes) -> None:
        """Send without waiting. As on a wire, what nobody takes is lost."""

    def hears(self, baud: int) -> bool:
        """Whether a device at that rate would understand the host."""

    def unplug(self) -> None: ...

    def plug(self) -> None: ...

    def close(self) -> None: ...


class LoopbackEndpoint:
    """Like a serial device server, it takes one client at a time."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self._plugged = True
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def waitables(self) -> list[int]:
        return [end.fileno() for end in (self._listener, self._client) if end is not None]

    def read(self) -> bytes:
        if self._client is not None:
            try:
                if data := self._client.recv(_CHUNK):
                    return data
                self._hang_up()
            except BlockingIOError:
                pass
            except OSError:
                self._hang_up()
        with suppress(OSError):
            client, _ = self._listener.accept()
            if self._client is None and self._plugged:
                self._client = client
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            else:
                client.close()
        return b""

    def write(self, data: bytes) -> None:
        if self._client is not None:
            with suppress(OSError):
                self._client.send(data)

    def hears(self, baud: int) -> bool:
        return True

    def unplug(self) -> None:
        # The listener stays, so that no other program can take its number meanwhile.
        self._plugged = False
        self._hang_up()

    def plug(self) -> None:
        self._plugged = True

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None


class TerminalEndpoint:
    """A pseudo-terminal behind a link, which comes and goes as a USB adapter's name does."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise ValueError("Windows has no pseudo-terminals. Use the transport 'socket'.")
        self._folder = tempfile.TemporaryDirectory(prefix="nlpsa-")
        self._link = Path(self._folder.name, "tty")
        self._ends: tuple[int, int] | None = None
        self.port = str(self._link)
        self.plug()

    def waitables(self) -> list[int]:
        return [] if self._ends is None else [self._ends[0]]

    def read(self) -> bytes:
        with suppress(OSError):
            return b"" if self._ends is None else os.read(self._ends[0], _CHUNK)
        return b""

    def write(self, data: bytes) -> None:
        if self._ends is not None:
            with suppress(OSError):
                os.write(self._ends[0], data)

    def hears(self, baud: int) -> bool:
        output_speed = 5
        return self._ends is not None and termios.tcgetattr(self._ends[1])[output_speed] == getattr(
            termios, f"B{baud}"
        )

    def unplug(self) -> None:
        if self._ends is not None:
            self._link.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = None

    def plug(self) -> None:
        if self._ends is None:
            # The host's end is held open too, or ours would read an error between two clients.
            ours, theirs = self._ends = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._link.symlink_to(os.ttyname(theirs))

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()
