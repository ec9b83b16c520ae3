"""What can be known of the image, Compose and Kubernetes files without Docker or Kubernetes."""

import functools
import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from prefect.settings import Settings
from prefect.settings.legacy import _get_valid_setting_names

from simcred.flows.servers import NO_USAGE_REPORTS

REPOSITORY = Path(__file__).parents[2]
DEPLOY = REPOSITORY / "deploy"
PROGRAMS = Path(sys.executable).parent

DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
COMPOSE = (DEPLOY / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
POLICY, CLUSTER = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
PODS = {role: CLUSTER["spec"][role]["spec"] for role in ("scheduler", "worker")}
MANUAL = (REPOSITORY / "docs" / "deployment.md").read_text("utf-8")


def output(program, *arguments):
    done = subprocess.run(
        [PROGRAMS / program, *arguments], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def instructions(name):
    return [line.split()[1:] for line in DOCKERFILE.splitlines() if line.startswith(f"{name} ")]


def words(command):
    return shlex.split(command) if isinstance(command, str) else command


def test_hadolint_accepts_the_dockerfile():
    output("hadolint", DEPLOY / "Dockerfile")


def test_the_image_is_not_root_and_reports_no_usage():
    assert int(instructions("USER")[-1][0]) > 0
    settings = dict(pair.split("=") for line in instructions("ENV") for pair in line)
    assert NO_USAGE_REPORTS.items() <= settings.items()


def test_the_build_is_sent_what_it_copies_and_nothing_else():
    rules = re.findall(r"^[^#\n].*", (REPOSITORY / ".dockerignore").read_text(), re.MULTILINE)
    copied = {source for line in instructions("COPY") for source in line[:-1]}
    assert rules[0] == "*"
    assert {rule[1:] for rule in rules if rule.startswith("!")} == copied
    assert all((REPOSITORY / source).exists() for source in copied)


def test_the_compose_file_follows_its_schema():
    output("check-jsonschema", "--builtin-schema=vendor.compose-spec", DEPLOY / "compose.yaml")


def test_no_secret_has_a_default_or_is_on_a_command_line():
    secret = re.compile("PASSWORD|SECRET|AUTH")
    values = [
        value
        for service in SERVICES.values()
        for name, value in service.get("environment", {}).items()
        if secret.search(name)
    ]
    assert values
    for value in values:
        assert re.fullmatch(r"(simcred:)?\$\{\w+:\?[^}]+\}", value)
    for service in SERVICES.values():
        assert not secret.search(str([service.get("command"), service.get("healthcheck")]))
    assert not secret.search(DOCKERFILE + str(CLUSTER))


def test_only_the_ui_and_the_store_are_published_and_only_on_loopback():
    published = {name: one["ports"] for name, one in SERVICES.items() if "ports" in one}
    assert published.keys() == {"prefect", "s3"}
    assert all(port.startswith("127.0.0.1:") for ports in published.values() for port in ports)
    assert not any("network_mode" in service for service in SERVICES.values())
    assert CLUSTER["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert not re.search("hostPort|hostNetwork|nodePort|externalIPs", str(CLUSTER))


def test_a_service_waits_only_for_what_can_happen():
    for service in SERVICES.values():
        for name, awaited in service.get("depends_on", {}).items():
            if awaited["condition"] == "service_completed_successfully":
                assert SERVICES[name]["restart"] == "no"
            else:
                assert awaited["condition"] == "service_healthy"
                assert "test" in SERVICES[name]["healthcheck"]


def test_every_address_is_a_port_that_a_service_listens_on():
    checked = set()
    for name, service in SERVICES.items():
        own = str([service.get("command"), service.get("healthcheck")])
        addresses = re.findall(r"://([\d.]+):(\d+)", own)
        addresses += re.findall(r"://([a-z]\w+):(\d+)", str(service))
        for host, port in addresses:
            checked.add(host := name if host == "127.0.0.1" else host)
            assert re.search(
                rf"--(port :?|dashboard-address \S+:){port}\b", SERVICES[host]["command"]
            )
    assert checked == {"prefect", "s3", "scheduler", "worker"}


def test_prefect_knows_every_setting():
    named = set(re.findall(r"(?<!\{)\bPREFECT_\w+", COMPOSE + DOCKERFILE))
    named |= set(re.findall(r"\bPREFECT_\w+", (DEPLOY / "local.py").read_text()))
    assert "PREFECT_API_URL" in named
    assert named - _get_valid_setting_names(Settings) == set()


@functools.cache
def options_of(*command):
    return set(re.findall(r"--[\w-]+", output(*command, "--help")))


@pytest.mark.parametrize(
    ("command", "length"),
    [
        pytest.param(SERVICES["prefect"]["command"], 3, id="prefect"),
        pytest.param(SERVICES["scheduler"]["command"], 2, id="scheduler"),
        pytest.param(SERVICES["worker"]["command"], 2, id="worker"),
        pytest.param(SERVICES["serve"]["command"], 2, id="serve"),
        *(pytest.param(pod["containers"][0]["args"], 2, id=f"{r}-pod") for r, pod in PODS.items()),
    ],
)
def test_the_programs_have_the_commands_and_options_used(command, length):
    used = {word.partition("=")[0] for word in words(command) if word.startswith("--")}
    assert used
    assert used - options_of(*words(command)[:length]) == set()


def test_the_manual_names_every_variable_and_option():
    scripts = "".join(path.read_text() for path in DEPLOY.glob("*.py"))
    names = re.findall(r"\$\{(\w+)", COMPOSE) + re.findall(r'add\(\s*"(--[\w-]+)', scripts)
    assert {"WORKERS", "--folder"} <= set(names)
    assert [name for name in names if not re.search(rf"`{name}\b", MANUAL)] == []


def test_the_policy_and_what_the_operator_creates_follow_kubernetes_schemas():
    made = [("Pod", pod) for pod in PODS.values()]
    made.append(("Service", CLUSTER["spec"]["scheduler"]["service"]))
    objects = [{"apiVersion": "v1", "kind": kind, "metadata": {}, "spec": s} for kind, s in made]
    for one in (POLICY, *objects):
        kubernetes_validate.validate(one, "1.34", strict=True)


def test_the_cluster_follows_the_operators_schema():
    def strict(schema):
        """Kubernetes refuses an unknown field, where JSON Schema would let it pass."""
        for part in schema.get("properties", {}).values():
            strict(part)
        if "items" in schema:
            strict(schema["items"])
        if "properties" in schema:
            schema.setdefault("additionalProperties", False)
        return schema

    [path] = [f for f in metadata.files("dask-kubernetes") if f.match("crds/daskcluster.yaml")]
    definition = yaml.safe_load(path.read_text())["spec"]
    [version] = definition["versions"]
    assert CLUSTER["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert CLUSTER["kind"] == definition["names"]["kind"]
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(CLUSTER["spec"])


def test_the_policy_covers_the_cluster_and_admits_only_labelled_pods():
    own = {"dask.org/cluster-name": CLUSTER["metadata"]["name"]}
    assert POLICY["spec"]["podSelector"] == {"matchLabels": own}
    assert "Ingress" in POLICY["spec"]["policyTypes"]
    for rule in POLICY["spec"]["ingress"]:
        assert rule["from"]  # An empty list admits everyone.
        assert all(peer["podSelector"]["matchLabels"] for peer in rule["from"])
