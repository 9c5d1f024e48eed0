"""The chart on a real API server, in namespaces that enforce the restricted Pod Security level."""

import uuid

import pytest

from tests.support.kubernetes import CHART, RELEASE, api_server, part_of, wait_until

OPERATOR_GROUP = "monitoring.coreos.com"


def stand_in_definition(kind):
    """It takes any content. The Prometheus Operator's own definitions are not at hand."""
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "metadata": {"name": f"{kind.lower()}s.{OPERATOR_GROUP}"},
        "spec": {
            "group": OPERATOR_GROUP,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": f"{kind.lower()}s"},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }


@pytest.fixture(scope="module")
def server(helm, tmp_path_factory):
    with api_server(tmp_path_factory.mktemp("kubernetes")) as server:
        for kind in ("PodMonitor", "PrometheusRule"):
            server.create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", stand_in_definition(kind))
            wait_until(lambda kind=kind: server.answers(f"/apis/{OPERATOR_GROUP}/v1/{kind.lower()}s"))
        helm.kubeconfig.write_text(server.kubeconfig)
        yield server


class Release:
    def __init__(self, helm, server, name=RELEASE):
        self._helm, self._server, self._name = helm, server, name
        self._namespace = f"test-{uuid.uuid4().hex[:8]}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        server.create("/api/v1/namespaces", {"metadata": {"name": self._namespace, "labels": labels}})

    def install(self, **values):
        return self._helm.run("upgrade", "--install", self._name, CHART, "--namespace", self._namespace, values=values)

    def change(self, values):
        self._helm.run("upgrade", self._name, CHART, "--namespace", self._namespace, "--reuse-values", "--set", values)

    def scale(self, replicas):
        """As the autoscaler does."""
        name = self.stored("apps/v1", "deployments")["dispatcher"]["metadata"]["name"]
        path = f"/apis/apps/v1/namespaces/{self._namespace}/deployments/{name}/scale?fieldManager=autoscaler"
        status, text = self._server.ask(path, {"metadata": {"name": name}, "spec": {"replicas": replicas}}, "PUT")
        assert status == 200, text

    def stored(self, api, plural):
        return {
            part_of(each): each for each in self._server.items(f"/apis/{api}/namespaces/{self._namespace}/{plural}")
        }

    def create_strictly(self, **values):
        """Unlike an installation, this refuses a field that the API does not know."""
        for each in self._helm.render("--namespace", self._namespace, **values):
            api, plural = each["apiVersion"], each["kind"].lower() + ("es" if each["kind"].endswith("s") else "s")
            self._server.create(f"/{'apis' if '/' in api else 'api'}/{api}/namespaces/{self._namespace}/{plural}", each)

    def try_pods(self):
        """The answer to each workload's pod. Pod Security lets any Deployment pass, and refuses only its pods."""
        answers = {}
        for part, workload in (self.stored("apps/v1", "deployments") | self.stored("batch/v1", "jobs")).items():
            pod = workload["spec"]["template"]
            pod["metadata"]["name"] = part
            answers[part] = self._server.ask(f"/api/v1/namespaces/{self._namespace}/pods?dryRun=All", pod)
        return answers

    def admitted_pods(self):
        answers = self.try_pods()
        assert [text for status, text in answers.values() if status != 201] == []
        return set(answers)


@pytest.fixture
def release(helm, server):
    return Release(helm, server)


def test_the_defaults_install_and_their_pods_are_admitted(release):
    assert "port-forward deployment/dispatcher-board 8080:8080" in release.install()
    assert release.admitted_pods() == {"dispatcher", "board"}


@pytest.mark.parametrize("is_repartition", [False, True])
def test_every_option_gives_valid_objects_and_admitted_pods(release, every_option, is_repartition):
    release.create_strictly(**every_option, repartition={"enabled": is_repartition})
    assert release.admitted_pods() == {"dispatcher", "board"} | ({"repartition"} if is_repartition else set())


def test_a_pod_that_is_not_restricted_is_refused(release):
    release.install(securityContext={"allowPrivilegeEscalation": True})
    answers = release.try_pods()
    assert [status for status, _ in answers.values()] == [403, 403]
    assert all("violates PodSecurity" in text and "restricted" in text for _, text in answers.values())


def test_upgrades_go_through_a_repartition_and_back_under_the_longest_name(helm, server, every_option):
    def state():
        spec = release.stored("apps/v1", "deployments")["dispatcher"]["spec"]
        others = release.stored("autoscaling/v2", "horizontalpodautoscalers"), release.stored("batch/v1", "jobs")
        return spec["replicas"], spec["strategy"]["type"], *map(bool, others)

    release = Release(helm, server, "1.b" + "c" * 50)
    release.install()
    assert state() == (2, "RollingUpdate", False, False)
    release.install(dispatcher={"strategy": "Recreate"})
    assert state() == (2, "Recreate", False, False)
    release.install(**every_option)
    release.scale(5)
    for partitions in (18, 24):
        release.change(f"settings.partitions={partitions},repartition.enabled=true")
        assert state() == (0, "RollingUpdate", False, True)
    release.change("repartition.enabled=false")
    # An autoscaler leaves a Deployment with no replicas alone.
    assert state() == (1, "RollingUpdate", True, False)
