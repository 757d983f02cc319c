"""The deployment files against the code and schemas of the tools that read them."""

import os
import re
import tomllib
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from packaging.requirements import Requirement
from ray.autoscaler._private.aws.config import _check_ami
from ray.autoscaler._private.kuberay.autoscaling_config import (
    _derive_autoscaling_config_from_ray_cr,
)
from ray.autoscaler._private.util import prepare_config, validate_config

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_ray_up_accepts_its_file_and_has_a_machine_image_for_the_region():
    config = prepare_config(yaml.safe_load((DEPLOY / "ray-up-aws.yaml").read_text()))
    validate_config(config)
    _check_ami(config)

    for node_type in config["available_node_types"].values():
        assert node_type["node_config"]["ImageId"].startswith("ami-")


def test_rays_autoscaler_reads_the_kuberay_manifest_as_it_is_meant():
    manifest = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())
    manifest["metadata"]["namespace"] = "default"  # Kubernetes fills this in.
    config = _derive_autoscaling_config_from_ray_cr(manifest)

    node_types = config["available_node_types"]
    assert node_types[config["head_node_type"]]["resources"]["CPU"] == 0
    workers = node_types["workers"]
    assert (workers["min_workers"], workers["max_workers"]) == (0, 25)
    assert workers["resources"]["memory"] / workers["resources"]["CPU"] >= 2e9


def test_the_image_and_the_manifest_have_versions_that_fleetsweep_allows():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    [allowed] = [each for each in map(Requirement, project["dependencies"]) if each.name == "ray"]
    image = re.search(r"FROM rayproject/ray:(.+)-py3(\d+)", (DEPLOY / "Dockerfile").read_text())
    manifest = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())

    assert image[1] == manifest["spec"]["rayVersion"]
    assert image[1] in allowed.specifier
    assert f"3.{image[2]}" in Requirement(f"python{project['requires-python']}").specifier


def test_the_pods_of_the_kuberay_manifest_fit_the_schema_of_kubernetes():
    spec = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())["spec"]
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "x"}, **group["template"]}
        kubernetes_validate.validate(pod, "1.33", strict=True)

        pod["spec"]["containers"][0]["imag"] = "a typo"
        with pytest.raises(kubernetes_validate.ValidationError):
            kubernetes_validate.validate(pod, "1.33", strict=True)


def closed(schema):
    """Kubernetes drops unknown fields in silence. Here they are errors."""
    if not isinstance(schema, dict):
        return schema
    strict = {key: closed(value) for key, value in schema.items()}
    has_fields = schema.get("type") == "object" and "properties" in schema
    return {"additionalProperties": False} | strict if has_fields else strict


@pytest.mark.skipif(
    "KUBERAY_CRD" not in os.environ, reason="set KUBERAY_CRD to KubeRay's ray.io_rayclusters.yaml"
)
def test_the_kuberay_manifest_fits_its_resource_definition():
    definition = yaml.safe_load(Path(os.environ["KUBERAY_CRD"]).read_text())
    [version] = [each for each in definition["spec"]["versions"] if each["name"] == "v1"]
    schema = closed(version["schema"]["openAPIV3Schema"])
    manifest = yaml.safe_load((DEPLOY / "kuberay.yaml").read_text())
    jsonschema.validate(manifest, schema)

    manifest["spec"]["workerGroupSpecs"][0]["maxReplica"] = 1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(manifest, schema)
