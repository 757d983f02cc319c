import codecs
import subprocess
import sys
import tomllib

import pytest

import fleetsweep
from fleetsweep import InputError
from fleetsweep.runs.keys import parse_assignments
from fleetsweep.runs.study_file import read_study_file
from tests.support.runs import files_of

TEXT = 'study = "newsvendor"\n# Tromsø\n[shop]\nprice = 2.5\n'


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_files_are_read_as_editors_save_them(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    settings = read_study_file(tmp_path / "s.toml").settings
    assert settings == {"study": "newsvendor", "shop": {"price": 2.5}}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('name = "Tromsø"'.encode("cp1252"), "Save it again as UTF-8"),
        ("name = \u201cKiosk\u201d\n".encode(), "straight quotes"),
        (b'file = "C:\\data\\trips.csv"\n', "single quotes"),
        (b"price = 2,5\n", "decimal point"),
        (b"sweep = 3\n", "sweep must be a table"),
        (b"[sweep]\nseed = 3\n", "Give a list"),
        (b"[sweep]\nseed = [1, 1.0]\n", "twice"),
        (b"[sweep]\nstudy = ['a']\n", "cannot be swept"),
        (f"[sweep]\na = {[*range(101)]}\nb = {[*range(100)]}".encode(), "10,100 cases"),
    ],
)
def test_a_bad_file_is_named_with_its_fix(tmp_path, data, message):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(InputError, match=rf"(?s)s\.toml.*{message}"):
        read_study_file(tmp_path / "s.toml")


DEPTH = "nested more than 100 levels deep, which is the limit"
OVERSIZED = {
    "lists": ("a = " + "[" * 5000 + "]" * 5000, DEPTH),
    "inline-tables": ("a = " + "{a = " * 5000 + "1" + "}" * 5000, DEPTH),
    "dotted-key": ("a." * 50_000 + "a = 1", DEPTH),
    "quoted-header": ("[" + '"a" . ' * 5000 + "a]", DEPTH),
    "keys-in-tables": ("a = " + ("{" + "a." * 50 + "a = ") * 50 + "1" + "}" * 50, DEPTH),
    "values": ("a = [" + "{}," * 6_000_000 + "]", "more than 2,000,000 keys and values"),
    "digits": ("seed = " + "9" * 5000, "limit of 1,000 digits"),
    "bytes": ("#" * 20_000_001, "at most 20 MB"),
}
CAPPED_READER = """
import resource, sys
import psutil
from fleetsweep.runs.study_file import read_study_file

cap = psutil.Process().memory_info().vms + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for file in sys.argv[1:]:
    try:
        read_study_file(file)
    except Exception as error:
        print(type(error).__name__, error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_oversized_files_are_refused_under_a_memory_cap(tmp_path):
    for name, (text, _) in OVERSIZED.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", CAPPED_READER, *OVERSIZED]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    for (name, (_, limit)), line in zip(OVERSIZED.items(), printed, strict=True):
        assert line.startswith(f"InputError {name} ")
        assert limit in line


@pytest.mark.parametrize("form", ['"\\"{}"', "'{}\\'", '"""a"\n{}""""', "'''a'\n{}'''", "1 # {}"])
def test_strings_and_comments_do_not_count_as_nesting(tmp_path, form):
    text = f"a = {form.format('[{' * 200 + '.a' * 200)}\nb = {[0.5] * 200}\n"
    (tmp_path / "s.toml").write_text(text)
    assert read_study_file(tmp_path / "s.toml").settings == tomllib.loads(text)
    (tmp_path / "s.toml").write_text(text + "c = " + "[" * 5000)
    with pytest.raises(InputError, match=DEPTH):
        read_study_file(tmp_path / "s.toml")


@pytest.mark.parametrize("key", ["a." * 5000 + "a", "a = " + "[" * 5000], ids=["dots", "brackets"])
def test_a_quoted_key_of_a_sweep_cannot_hide_its_nesting(tmp_path, key):
    (tmp_path / "s.toml").write_text(f'[sweep]\n"{key}" = [1]')
    with pytest.raises(InputError, match=DEPTH):
        read_study_file(tmp_path / "s.toml")


@pytest.mark.parametrize("argument", ["changes", "sweep"])
def test_a_value_that_contains_itself_is_refused(tmp_path, argument):
    (tmp_path / "s.toml").write_text(TEXT)
    endless = []
    endless += [endless, endless]
    with pytest.raises(InputError, match=DEPTH):
        read_study_file(tmp_path / "s.toml", **{argument: {"seed": endless}})


OVERSIZED_FLAGS = {
    "lists": ("seed=" + "[" * 5000 + "]" * 5000, DEPTH),
    "tables": ("seed=" + "{a=" * 5000 + "1" + "}" * 5000, DEPTH),
    "lists-of-bare-text": ("seed=" + "[#," * 2000 + "]" * 2000, DEPTH),
    "key": ("a." * 5000 + "a=1", DEPTH),
    "key-that-is-not-toml": ("a!." * 5000 + "a=1", DEPTH),
    "key-and-value-together": ("a." * 60 + "a=" + "[" * 60 + "]" * 60, DEPTH),
    "digits": ("seed=" + "9" * 5000, "limit of 1,000 digits"),
}


@pytest.mark.parametrize("flag", ["--set", "--sweep"])
@pytest.mark.parametrize("name", OVERSIZED_FLAGS)
def test_flags_have_the_limits_of_a_study_file(shop, cli, flag, name):
    text, limit = OVERSIZED_FLAGS[name]
    refused = cli("run", shop.file, "--out", shop.store, "--workers", 0, flag, text)

    assert refused.status == 2
    assert limit in refused.err
    assert len(refused.err) < 300


def test_a_condition_that_contains_itself_is_refused(shop):
    shop.run(set={"scenarios.test": 10})
    endless = []
    endless.append(endless)
    with pytest.raises(InputError, match=DEPTH):
        fleetsweep.plan(shop.store, where={"seed": endless})


def test_sweeps_multiply_and_flags_overrule_the_file(tmp_path):
    (tmp_path / "s.toml").write_text('[sweep]\nshop.price = [2, 3]\nseed = [1, 2]\n"a.b" = [0]\n')
    source = read_study_file(tmp_path / "s.toml", {"seed": 9}, {"a.b": [[0], [0, 3]]})
    assert [settings for _, settings in source.cases()] == [
        {"seed": 9, "shop": {"price": price}, "a": {"b": b}}
        for price in (2, 3)
        for b in ([0], [0, 3])
    ]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,.5,1e-3", [1, 2.5, 0.5, 0.001]),
        ("true,False", [True, False]),
        ("day-factor, St. John's,x", ["day-factor", "St. John's", "x"]),
        ("[0],[0,3],[]", [[0], [0, 3], []]),
        ('[none,optimized],["a,b"]', [["none", "optimized"], ["a,b"]]),
        ("{a=1,b=2},2024-05-01", [{"a": 1, "b": 2}, "2024-05-01"]),
    ],
)
def test_swept_values_are_read_as_shells_pass_them(text, values):
    assert parse_assignments([f"key={text}"], "--sweep", lists=True) == {"key": values}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "shop.prise=2"], "unknown key 'shop.prise'. Did you mean 'shop.price'?"),
        (["--set", "gap=0.1"], "Did you mean 'solve.gap'?"),
        (["--set", "shpo.price=2"], "Did you mean 'shop'?"),
        (["--set", "risk.alpha=1.5"], "risk.alpha is 1.5, but it should be less than 1"),
        (["--set", "risk.alpha=nan"], "finite number"),
        (["--set", "policies=usual,half"], 'Write it as ["usual", "half"]'),
        (["--set", "study=newsvender"], "Did you mean 'newsvendor'?"),
        (["--set", "shop.sales=nowhere.txt"], "nowhere.txt does not exist"),
        (["--set", "scenarios.test.x=1"], "is a value, not a table"),
        (["--set", "seed"], "KEY=VALUE"),
        (["--set", "seed=1", "--sweep", "seed=1,2"], "both set and swept"),
        (["--sweep", "shop.price=3,0.5"], "(case shop.price = 0.5): shop.price is below the cost"),
    ],
)
def test_bad_input_exits_2_before_any_work_or_harm(shop, cli, flags, message):
    shop.run(set={"scenarios.test": 10})
    before = files_of(shop.store)
    shop.forget_trace()
    refused = cli("run", shop.file, "--out", shop.store, "--workers", 0, "--overwrite", *flags)

    assert refused.status == 2
    assert message in refused.err
    assert shop.trace() == []
    assert files_of(shop.store) == before
