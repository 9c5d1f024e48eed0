"""Helm with our chart, and a real Kubernetes API server on loopback. It has no node, so no pod runs on it."""

import json
import os
import ssl
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack, contextmanager

import trustme
import yaml

from tests.support.deployment import PATIENCE_S
from tests.support.programs import ROOT, require_program
from tools.kafka.broker import HOST, free_ports

CHART = ROOT / "deploy" / "helm" / "meal-dispatcher"
RELEASE = "dispatcher"


class HelmError(Exception):
    pass


class _QuotingDumper(yaml.SafeDumper):
    """Helm reads more bare words as booleans than PyYAML does, such as y."""


_QuotingDumper.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"'))


class Objects(list):
    def of(self, kind, part=None):
        return [each for each in self if each["kind"] == kind and part in (None, part_of(each))]

    def one(self, kind, part="dispatcher"):
        [found] = self.of(kind, part)
        return found


def part_of(item):
    return item["metadata"]["labels"]["app.kubernetes.io/component"]


class Helm:
    """It knows no cluster but the one that it is given, whatever the user's own configuration says."""

    def __init__(self, folder):
        self._program, self._folder = require_program("helm", "kubernetes-helm from conda-forge"), folder
        self.kubeconfig = folder / "kubeconfig"
        self.kubeconfig.touch(0o600)

    def run(self, *arguments, values=None):
        environment = {"PATH": os.environ["PATH"], "HOME": str(self._folder), "KUBECONFIG": str(self.kubeconfig)}
        if values is not None:
            path = self._folder / "values.yaml"
            path.write_text(yaml.dump({"bootstrapServers": "kafka:9092"} | values, Dumper=_QuotingDumper))
            arguments = (*arguments, "--values", path)
        command = [self._program, *map(str, arguments)]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if result.returncode:
            raise HelmError(result.stdout + result.stderr)
        return result.stdout

    def render(self, *flags, chart=CHART, **values):
        text = self.run("template", RELEASE, chart, *flags, values=values)
        return Objects(filter(None, yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))))


class ApiServer:
    def __init__(self, url, authority, token):
        self.url, self._authority, self._token = url, authority, token
        https = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=authority))
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), https)

    @property
    def kubeconfig(self):
        config = {
            "clusters": [{"name": "test", "cluster": {"server": self.url, "certificate-authority": self._authority}}],
            "users": [{"name": "test", "user": {"token": self._token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        }
        return yaml.safe_dump({"apiVersion": "v1", "kind": "Config", "current-context": "test", **config})

    def ask(self, path, body=None, method=None):
        """The status and the text. With a body it is a POST by default."""
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        request = urllib.request.Request(self.url + path, body and json.dumps(body).encode(), headers, method=method)
        try:
            with self._opener.open(request, timeout=PATIENCE_S) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def create(self, path, body):
        status, text = self.ask(f"{path}{'&' if '?' in path else '?'}fieldValidation=Strict", body)
        assert status == 201, text

    def items(self, path):
        status, text = self.ask(path)
        assert status == 200, text
        return json.loads(text)["items"]

    def answers(self, path):
        try:
            return self.ask(path)[0] == 200
        except OSError:
            return False


@contextmanager
def api_server(folder):
    etcd = require_program("etcd", "etcd from conda-forge")
    kube_apiserver = require_program("kube-apiserver", "kubernetes-server from conda-forge")
    store_port, peer_port, port = free_ports(3)
    store, peer, token = f"http://{HOST}:{store_port}", f"http://{HOST}:{peer_port}", uuid.uuid4().hex
    authority = trustme.CA()
    certificate = authority.issue_cert(HOST)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    (folder / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    etcd_flags = {
        "data-dir": "etcd",
        **dict.fromkeys(("listen-client-urls", "advertise-client-urls"), store),
        **dict.fromkeys(("listen-peer-urls", "initial-advertise-peer-urls"), peer),
        "initial-cluster": f"default={peer}",
    }
    server_flags = {
        "etcd-servers": store,
        **dict.fromkeys(("bind-address", "advertise-address"), HOST),
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "service-cluster-ip-range": "10.0.0.0/24",
        "tls-cert-file": "cert.pem",
        **dict.fromkeys(
            ("tls-private-key-file", "service-account-key-file", "service-account-signing-key-file"), "key.pem"
        ),
        "service-account-issuer": "test",
        "token-auth-file": "tokens.csv",
        "authorization-mode": "RBAC",
    }
    server, log_path = ApiServer(f"https://{HOST}:{port}", str(folder / "ca.pem"), token), folder / "servers.log"
    with ExitStack() as stack:
        log, processes = stack.enter_context(log_path.open("wb")), []
        for program, flags in ((etcd, etcd_flags), (kube_apiserver, server_flags)):
            command = [program, *(f"--{name}={value}" for name, value in flags.items())]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=folder, env={}, stdout=log, stderr=log)))
            stack.callback(processes[-1].kill)
        wait_until(lambda: server.answers("/readyz") or any(process.poll() is not None for process in processes))
        assert server.answers("/readyz"), log_path.read_text()[-3000:]
        yield server


def wait_until(check):
    deadline = time.monotonic() + PATIENCE_S
    while not check():
        assert time.monotonic() < deadline, f"waited {PATIENCE_S} s in vain"
        time.sleep(0.2)
