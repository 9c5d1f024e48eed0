"""A rendered pod as a local process: what the kubelet would do for it, with a folder in place of its file system."""

import os
import re
import subprocess
import urllib.request
from pathlib import Path

from platformdirs import user_cache_path

from tests.support.deployment import PATIENCE_S, Instance
from tests.support.programs import ROOT, script
from tools.kafka.broker import HOST

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# Python runs this at its start, as sitecustomize. It stands in for a read-only root file system.
_READ_ONLY_ROOT = """
import errno, os, sys

def refuse_writes(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR | os.O_CREAT))
    if writes and not isinstance(arguments[0], int):
        if not os.path.abspath(os.fsdecode(arguments[0])).startswith({writable!r}):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS), arguments[0])

sys.addaudithook(refuse_writes)
"""


class LocalPod:
    """`secrets` has each Secret's keys. Paths under the pod's mounts are the only thing that is replaced."""

    def __init__(self, objects, workload, folder, secrets=None):
        self._objects, self._folder, self._secrets = objects, folder, secrets or {}
        self._spec = workload["spec"]["template"]["spec"]
        [self._container] = self._spec["containers"]
        self._mounts = {mount["name"]: mount["mountPath"] for mount in self._container["volumeMounts"]}
        (folder / "home").mkdir(parents=True)
        self.mount_volumes()
        self._working_folder = self._local(self._container["workingDir"])
        self.command = self._local_command([*self._container["command"], *self._container["args"]])
        self.environment = self._image_variables() | self._own_variables()

    def mount_volumes(self):
        for volume in self._spec["volumes"]:
            folder = Path(self._local(self._mounts[volume["name"]]))
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in self._files_of(volume).items():
                (folder / name).write_bytes(self._local(text).encode())

    def start(self):
        def launch(command, environment, log_path):
            with log_path.open("ab") as log:
                return subprocess.Popen(command, env=environment, stderr=log, cwd=self._working_folder)

        return Instance(self.command, self.environment, self._folder / "pod.log", launch)

    def run(self, command=None):
        options = {"capture_output": True, "text": True, "timeout": PATIENCE_S, "cwd": self._working_folder}
        command = self._local_command(command) if command else self.command
        return subprocess.run(command, env=self.environment, check=False, **options)

    def passes(self, kind):
        probe = self._container[f"{kind}Probe"]
        if "exec" in probe:
            return self.run(probe["exec"]["command"]).returncode == 0
        get = probe["httpGet"]
        headers = {header["name"]: header["value"] for header in get.get("httpHeaders", ())}
        return self.status(get["port"], get["path"], **headers) == 200

    def status(self, port_name, path, **headers):
        [port] = [port["containerPort"] for port in self._container["ports"] if port["name"] == port_name]
        try:
            with DIRECT.open(urllib.request.Request(f"http://{HOST}:{port}{path}", headers=headers)) as answer:
                return answer.status
        except OSError as error:
            return getattr(error, "code", None)

    def _local(self, text):
        mounts = "|".join(map(re.escape, self._mounts.values()))
        return re.sub(rf'(?:^|(?<="))(?:{mounts})(?=/|$)', lambda found: f"{self._folder}{found[0]}", text)

    def _local_command(self, words):
        return [script(words[0]), *map(self._local, words[1:])]

    def _files_of(self, volume):
        if "configMap" in volume:
            maps = {each["metadata"]["name"]: each["data"] for each in self._objects.of("ConfigMap")}
            return maps[volume["configMap"]["name"]]
        secrets = [source["secret"] for source in volume.get("projected", {}).get("sources", ())]
        return {item["path"]: self._secrets[each["name"]][item["key"]] for each in secrets for item in each["items"]}

    def _image_variables(self):
        """As in the image, the engine is compiled already, in a folder that cannot be written."""
        assert self._container["securityContext"]["readOnlyRootFilesystem"]
        scratch = [self._mounts[volume["name"]] for volume in self._spec["volumes"] if "emptyDir" in volume]
        writable = (os.devnull, *map(self._local, scratch))
        (self._folder / "sitecustomize.py").write_text(_READ_ONLY_ROOT.format(writable=writable))
        return {name: text for name, text in os.environ.items() if name.startswith("NUMBA_")} | {
            "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or str(user_cache_path("meal-dispatcher")),
            "PYTHONPATH": f"{self._folder}{os.pathsep}{ROOT}",
            "HOME": str(self._folder / "home"),
            "TMPDIR": str(self._folder / "tmp"),
        }

    def _own_variables(self):
        def value_of(variable):
            reference = variable.get("valueFrom", {}).get("secretKeyRef")
            return self._secrets[reference["name"]][reference["key"]] if reference else self._local(variable["value"])

        return {variable["name"]: value_of(variable) for variable in self._container.get("env", ())}
