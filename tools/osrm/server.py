"""Preparing the town for a vehicle, and serving it on loopback."""

import socket
import subprocess
import time
from pathlib import Path
from typing import Self

from tools.osrm.programs import OsrmError, osrm_home, run
from tools.osrm.town import town_xml

_START_TIMEOUT_S = 60


def build_town(folder: Path, profile: str, *, contract: bool = False) -> Path:
    """`profile` is car, bicycle or foot. A contracted town takes far longer to build, and answers tables sooner."""
    home, source = osrm_home(), folder / f"{profile}.osm"
    source.write_text(town_xml())
    lua = home / "share" / "profiles" / f"{profile}.lua"
    # By default a point on a small island is moved to the mainland.
    run([str(home / "bin" / "osrm-extract"), f"--profile={lua}", "--small-component-size=5", str(source)])
    for step in ["osrm-contract"] if contract else ["osrm-partition", "osrm-customize"]:
        run([str(home / "bin" / step), str(source.with_suffix(".osrm"))])
    return source.with_suffix(".osrm")


class Routed:
    """One osrm-routed process. `options` go on its command line."""

    def __init__(self, dataset: Path, *options: str) -> None:
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            self._port = placeholder.getsockname()[1]
        self.url = f"http://127.0.0.1:{self._port}"
        program = osrm_home() / "bin" / "osrm-routed"
        algorithm = "CH" if dataset.with_suffix(".osrm.hsgr").exists() else "MLD"
        address = ["--ip=127.0.0.1", f"--port={self._port}"]
        self._command = [str(program), f"--algorithm={algorithm}", *address, *options, str(dataset)]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self._port)) == 0:
                    return
            time.sleep(0.02)
        self.kill()
        raise OsrmError(f"{' '.join(self._command)} did not start")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
