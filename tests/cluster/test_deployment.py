"""The deployment files against the schemas of the tools that read them."""

import json
import os
from importlib.resources import files
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_the_ray_up_file_fits_the_schema_of_the_installed_ray():
    schema = json.loads(files("ray").joinpath("autoscaler/ray-schema.json").read_text())
    config = yaml.safe_load((DEPLOY / "ray-up-aws.yaml").read_text())
    jsonschema.validate(config, schema)
    assert config["head_node_type"] in config["available_node_types"]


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
