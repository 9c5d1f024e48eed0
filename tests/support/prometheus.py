"""A real Prometheus on loopback, with the project's own configuration and rules."""

import json
import subprocess
import urllib.request
from collections import Counter
from contextlib import contextmanager
from urllib.parse import urlencode

import yaml

from tests.support.programs import ROOT, require_program
from tools.kafka.broker import HOST

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Prometheus:
    def __init__(self, port):
        self.address = f"{HOST}:{port}"

    @contextmanager
    def running(self, config, dispatcher_ports, folder):
        """A fixed list of instances stands in for compose's DNS."""
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"] = [{"targets": [f"{HOST}:{number}" for number in dispatcher_ports]}]
        config["rule_files"] = [str(ROOT / "deploy" / "prometheus" / name) for name in config["rule_files"]]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={self.address}"]
        with subprocess.Popen([require_program("prometheus", "prometheus"), *flags], cwd=folder) as process:
            try:
                yield self
            finally:
                process.kill()

    def query(self, expression, **parameters):
        """Each series' labels and value; none while Prometheus is starting."""
        address = f"http://{self.address}/api/v1/query?{urlencode({'query': expression, **parameters})}"
        try:
            with DIRECT.open(address) as answer:
                return [(series["metric"], float(series["value"][1])) for series in json.load(answer)["data"]["result"]]
        except OSError as error:
            assert getattr(error, "code", 503) == 503, f"{expression}: {error}"
            return []

    def totals(self, metric, label):
        series = self.query(f"sum by ({label}) (dispatcher_{metric})")
        return Counter({labels.get(label): value for labels, value in series})

    def firing_alerts(self):
        return [labels["alertname"] for labels, _ in self.query('ALERTS{alertstate="firing"}')]
