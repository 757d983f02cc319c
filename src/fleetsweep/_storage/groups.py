"""Datasets and tables as Zarr groups, encoded in memory so that any process can do it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from fleetsweep._core.arrays import Arrays
from fleetsweep._storage.objects import Blobs

METADATA = "zarr.json"
_COMPRESSION = ZstdCodec(level=1, checksum=True)
# What Zarr's own metadata cannot say: the variables' order and names, and their text types.
_INDEX = "_variables"


def to_json(value: Any) -> bytes:
    return json.dumps(value, default=lambda item: item.tolist()).encode()


def under(folder: str, blobs: Mapping[str, bytes]) -> Blobs:
    return {f"{folder}/{key}": blob for key, blob in blobs.items()}


def group_metadata(
    attributes: Mapping[str, Any] | None = None, members: Mapping[str, bytes] | None = None
) -> bytes:
    """A group's document. With its members' documents it is consolidated: one read opens it."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    if members is not None:
        listed = {
            key.removesuffix(f"/{METADATA}"): json.loads(blob)
            for key, blob in sorted(members.items())
            if key.endswith(f"/{METADATA}")
        }
        for member in listed.values():
            member.pop("consolidated_metadata", None)
        inline = {"kind": "inline", "must_understand": False, "metadata": listed}
        document["consolidated_metadata"] = inline
    return to_json(document)


def array_metadata(
    dimensions: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    attributes: Mapping[str, Any],
) -> bytes:
    """The document of an array of floats whose chunks `chunks.py` writes."""
    stored: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(stored),
        shape=tuple(shape),
        chunks=tuple(chunks),
        dtype="<f8",
        fill_value=np.nan,
        compressors=_COMPRESSION,
        dimension_names=dimensions,
        attributes=dict(attributes),
    )
    return bytes(stored[METADATA].to_bytes())


def encode_array(variable: xr.Variable) -> Blobs:
    values = variable.to_numpy()
    is_text = values.dtype.kind in "OUT"
    stored: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(stored),
        shape=values.shape,
        chunks=tuple(max(1, length) for length in values.shape),
        dtype=str if is_text else values.dtype,
        compressors=_COMPRESSION,
        dimension_names=[str(name) for name in variable.dims],
        attributes=json.loads(to_json(variable.attrs)),
        config={"write_empty_chunks": True, "order": "C"},
    )
    if values.size:
        array[...] = values.astype(np.dtypes.StringDType()) if is_text else values
    return {key: buffer.to_bytes() for key, buffer in stored.items()}


def encode_dataset(dataset: xr.Dataset) -> Blobs:
    """The group's own document comes last, so that `commit` makes it the mark of a whole group."""
    blobs: Blobs = {}
    index = []
    for name, variable in dataset.variables.items():
        entry = {"name": str(name), "dtype": str(variable.dtype)}
        index.append(entry | {"coordinate": name in dataset.coords} | _gaps(variable))
        blobs |= under(_node_name(str(name)), encode_array(variable))
    return blobs | {METADATA: group_metadata({**dataset.attrs, _INDEX: index}, blobs)}


def decode_dataset(blobs: Mapping[str, bytes]) -> xr.Dataset:
    stored: dict[str, Any] = {key: Buffer.from_bytes(blob) for key, blob in blobs.items()}
    store = MemoryStore(stored, read_only=True)
    attributes = json.loads(blobs[METADATA])["attributes"]
    variables: dict[str, xr.Variable] = {}
    coordinates: dict[str, xr.Variable] = {}
    for entry in attributes.pop(_INDEX):
        array = zarr.open_array(store, path=_node_name(entry["name"]), mode="r", zarr_format=3)
        # Zarr's own count of chunks is misled by an array whose name starts with this one's.
        if array.size and not any(key.startswith(f"{array.path}/c") for key in blobs):
            raise KeyError(entry["name"])
        values = _restore(np.asarray(array[...]), entry)
        dimensions = getattr(array.metadata, "dimension_names", None) or ()
        variable = xr.Variable(dimensions, values, dict(array.attrs))
        (coordinates if entry["coordinate"] else variables)[entry["name"]] = variable
    return xr.Dataset(variables, coordinates, attributes)


def digest(dataset: xr.Dataset) -> str:
    """The same for equal content."""
    hashed = hashlib.sha256(to_json(dataset.attrs))
    for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0])):
        values = variable.to_numpy()
        hashed.update(to_json([name, variable.dims, values.shape, variable.attrs]))
        hashed.update(to_json(values) if values.dtype.kind in "OUT" else values.tobytes())
    return hashed.hexdigest()[:16]


def encode_table(table: pd.DataFrame) -> Blobs:
    columns = {str(name): xr.Variable("row", column.to_numpy()) for name, column in table.items()}
    return encode_dataset(xr.Dataset(columns))


def decode_table(blobs: Mapping[str, bytes]) -> pd.DataFrame:
    dataset = decode_dataset(blobs)
    names = [entry["name"] for entry in json.loads(blobs[METADATA])["attributes"][_INDEX]]
    return pd.DataFrame({name: dataset[name].to_numpy() for name in names})


def encode_arrays(arrays: Arrays) -> Blobs:
    variables = {
        name: xr.Variable([f"{name}_{axis}" for axis in range(np.ndim(values))], values)
        for name, values in arrays.items()
    }
    return encode_dataset(xr.Dataset(variables))


def decode_arrays(blobs: Mapping[str, bytes]) -> Arrays:
    return {str(name): each.to_numpy() for name, each in decode_dataset(blobs).variables.items()}


def _node_name(name: str) -> str:
    """A name that is safe as a path, whatever text it came from."""
    safe = quote(name, safe="").replace(".", "%2E")
    return f"%{safe}" if not safe or safe.startswith("__") else safe


def _gaps(variable: xr.Variable) -> dict[str, Any]:
    """Zarr's text has no missing value, so the places of those are noted."""
    if variable.dtype.kind != "O":
        return {}
    return {"missing": np.flatnonzero(pd.isna(variable.to_numpy())).tolist()}


def _restore(values: np.ndarray[Any, Any], entry: Mapping[str, Any]) -> np.ndarray[Any, Any]:
    if values.dtype.kind not in "OUT":
        return values
    text = values.astype(object)
    text.flat[entry.get("missing", [])] = None
    return text.astype(entry["dtype"]) if entry["dtype"].startswith("<U") else text
