"""How many requests S3 gets, and which of its errors are worth waiting out."""

from collections import Counter
from itertools import repeat

import pytest
from moto.s3.responses import S3Response

from fleetsweep.storage.checks import StorageError
from fleetsweep.storage.locations import open_objects


def watch(monkeypatch, handler, errors=()):
    """Count the server's calls of a handler, and make the first ones answer with these errors."""
    calls, errors, original = Counter(), iter(errors), getattr(S3Response, handler)

    def handle(*arguments, **options):
        calls["made"] += 1
        if error := next(errors, None):
            status, code = error
            return status, {}, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
        return original(*arguments, **options)

    monkeypatch.setattr(S3Response, handler, handle)
    return calls


@pytest.mark.parametrize(
    "error", [(403, "AccessDenied"), (400, "ExpiredToken"), (404, "NoSuchBucket")]
)
def test_a_refusal_is_not_waited_out(s3_url, monkeypatch, error):
    objects = open_objects(s3_url)
    objects.patience = 3
    calls = watch(monkeypatch, "put_object", repeat(error))
    with pytest.raises(StorageError, match=error[1]):
        objects.write({"key": b"value"})
    assert calls["made"] == 1


def test_a_server_fault_is_waited_out(s3_url, monkeypatch):
    objects = open_objects(s3_url)
    objects.patience = 60
    watch(monkeypatch, "put_object", [(500, "InternalError")] * 3)
    with pytest.warns(UserWarning, match="Trying for 60 seconds"):
        objects.write({"key": b"value"})
    assert objects.read("key") == b"value"


def test_overwrite_deletes_in_bulk(shop, s3_url, monkeypatch):
    url = s3_url.replace("shop", "shop[1]*")
    shop.run(url, set={"scenarios.test": 200, "shop.counts_sales": True})
    open_objects(url).write({"sold/notes.txt": b"mine"})
    single = watch(monkeypatch, "delete_object")
    shop.run(url, set={"scenarios.test": 10}, overwrite=True)
    assert single["made"] <= 3
    assert open_objects(url).find("sold") == ["notes.txt"]


def test_a_server_without_bulk_deletes_gets_single_ones(s3_url, monkeypatch):
    objects = open_objects(s3_url)
    objects.write({"a": b"", "b": b""})
    refused = watch(monkeypatch, "_bucket_response_delete_keys", repeat((501, "NotImplemented")))
    objects.delete("a", "b")
    assert refused["made"] and objects.find("") == []
