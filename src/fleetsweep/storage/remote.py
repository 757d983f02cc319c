"""A store at an fsspec URL, such as an S3 bucket."""

import errno
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from fleetsweep.core.errors import InputError
from fleetsweep.storage.objects import Objects, batched

_S3_KEYS_PER_DELETE = 1000
# S3 gives these the status 400, though they report a fault in transit.
_S3_TRANSIENT_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest")


class RemoteObjects(Objects):
    """Any fsspec URL. Object stores make each write whole and durable by themselves."""

    def __init__(self, url: str, options: Mapping[str, Any] | None = None) -> None:
        import fsspec

        super().__init__()
        self.location, self.name = url, without_secrets(url)
        self._warned_at = -float("inf")
        try:
            self._fs, root = fsspec.url_to_fs(url, **_defaults(url), **(options or {}))
        except ImportError as error:
            fix = "Install it with `pip install s3fs` (the extra `s3`)." if is_s3(url) else error
            raise InputError(f"{self.name} needs a package that is missing. {fix}") from error
        except (ValueError, OSError) as error:
            raise InputError(f"Cannot open {self.name}: {self._cause(error)}") from error
        self._root = root.rstrip("/")

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        paths = [f"{self._root}/{key}" for key in keys]
        found = self._fs.cat_ranges(paths, [None] * len(keys), [None] * len(keys))
        for each in found:
            if isinstance(each, Exception) and not isinstance(each, FileNotFoundError):
                raise each
        return [None if isinstance(each, Exception) else each for each in found]

    def _write(self, blobs: Mapping[str, bytes]) -> None:
        paths = {f"{self._root}/{key}": blob for key, blob in blobs.items()}
        # Object stores have no folders, and s3fs would take this as leave to create the bucket.
        if not self._fs.async_impl:
            for folder in {path.rpartition("/")[0] for path in paths}:
                self._fs.makedirs(folder, exist_ok=True)
        self._fs.pipe(paths)

    def _children(self, folder: str) -> list[str]:
        top = f"{self._root}/{folder}".rstrip("/")
        try:
            paths = [path.rstrip("/") for path in self._fs.ls(top, detail=False)]
        except FileNotFoundError:
            return []
        if paths == [top] and self._fs.isfile(top):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        return [path.rpartition("/")[2] for path in paths if path != top]

    def _find(self, folder: str) -> list[str]:
        top = f"{self._root}/{folder}".rstrip("/") + "/"
        # Some tools mark a folder with an empty object whose name ends in a slash.
        paths = [path for path in self._fs.find(top) if not path.endswith("/")]
        return [path.removeprefix(top) for path in paths if path.startswith(top)]

    def _delete(self, keys: Sequence[str], up_to: str | None) -> None:
        paths = [f"{self._root}/{key}" for key in keys]
        # fsspec's `rm` would read brackets and stars in the store's name as a pattern.
        for batch in batched(paths, _S3_KEYS_PER_DELETE):
            in_bulk = is_s3(self.location) and len(batch) > 1
            for path in self._delete_in_bulk(batch) if in_bulk else batch:
                with suppress(FileNotFoundError):
                    self._fs.rm_file(path)

    def _delete_in_bulk(self, paths: list[str]) -> list[str]:
        """Delete with one request, and return the paths that must be tried singly."""
        bucket = paths[0].partition("/")[0]
        listed = {"Objects": [{"Key": path.partition("/")[2]} for path in paths], "Quiet": True}
        try:
            answer = self._fs.call_s3("delete_objects", Bucket=bucket, Delete=listed)
        except OSError as error:
            if not _is_permanent(error):
                raise
            # Not every server that speaks S3 has this request.
            return paths
        return [f"{bucket}/{each['Key']}" for each in answer.get("Errors", ())]

    def _may_pass(self, error: Exception) -> bool:
        return not _is_permanent(error)

    def _note_outage(self, message: str) -> None:
        if time.monotonic() - self._warned_at > 60:
            self._warned_at = time.monotonic()
            warnings.warn(f"{message} Trying for {self.patience:.0f} seconds.", stacklevel=1)


def without_secrets(url: str) -> str:
    """Return the URL without its user, password and query."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}" if rest else url


def server_variables(location: str) -> dict[str, str]:
    """Return the environment variables that locate the store's server, without any secret."""
    names = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "FSSPEC_S3_ENDPOINT_URL")
    found = {name: without_secrets(os.environ[name]) for name in names if os.environ.get(name)}
    return found if is_s3(location) else {}


def is_s3(url: str) -> bool:
    return urlsplit(url).scheme in ("s3", "s3a")


def _defaults(url: str) -> dict[str, Any]:
    import fsspec

    # Other processes write to the store, so a remembered listing would be wrong.
    options: dict[str, Any] = {"use_listings_cache": False}
    if is_s3(url) and "config_kwargs" not in fsspec.config.conf.get("s3", {}):
        # `_attempt` does the waiting, and can be interrupted.
        options["config_kwargs"] = {"retries": {"max_attempts": 1}}
    return options


def _is_permanent(error: BaseException) -> bool:
    """Return whether the server refused the request itself, so that waiting cannot help."""
    response = getattr(error.__cause__ or error, "response", None)
    if not isinstance(response, dict):
        return isinstance(error, PermissionError)
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500)
    is_refusal = status == 501 or (400 <= status < 500 and status not in (408, 409, 429))
    return is_refusal and response.get("Error", {}).get("Code") not in _S3_TRANSIENT_CODES
