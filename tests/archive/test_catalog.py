import asyncio
import json
import re
from contextlib import nullcontext
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.archive.config.globs import Glob
from evenlight.tasks.archive.config.options import CLUSTER_OPTIONS, SETTLE, SOURCE_OPTIONS
from evenlight.tasks.archive.config.schema import catalog_schema
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.operators.settings import OPERATORS
from evenlight.tasks.pipeline.recipe import recipe_options
from support.commands import COMMANDS

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "catalogs").glob("*.yaml"))
START = "version: 1\nsources: photos\noutput: out\n"
SAMPLE = """\
version: 1
name: "Été"
sources:
  - path: années/2024
    brackets: 3
output: out
sequence: true
recipe:
  operator: shan
  saturation: 0.5
  tolerance: 0.001
  strip_metadata: true
cluster:
  memory: 1.5GB
schedule:
  every: 90m
"""


def read(folder, text, **overrides):
    path = folder / "catalog.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return open_catalog(str(path), None, overrides)


def test_the_schema_is_current():
    stored = json.loads((ROOT / "catalogs" / "schema.json").read_text())
    advice = "run: python -m evenlight.tasks.archive.config.schema catalogs/schema.json"
    assert stored == catalog_schema(), advice


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_suit_the_schema_and_the_reader(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), catalog_schema())
    assert open_catalog(str(path), None, {}).output.startswith(str(path.parent))


def test_every_key_is_a_flag_of_the_same_name():
    parser = COMMANDS["archive"]
    recipes = [option for name in OPERATORS for option in recipe_options(name)]
    flags = {option.flag for option in (*recipes, *SOURCE_OPTIONS, *CLUSTER_OPTIONS, SETTLE)}
    assert flags <= set(parser._option_string_actions)


def test_values(tmp_path):
    catalog = read(tmp_path, SAMPLE)
    (source,) = catalog.sources
    assert (catalog.name, source.path) == ("Été", f"{tmp_path}/années/2024")
    assert (source.brackets, source.sequence, source.format) == (3, True, "jpg")
    assert (source.recipe.settings["saturation"], source.recipe.settings["tolerance"]) == (
        0.5,
        0.001,
    )
    assert (
        source.photo_recipe.settings["operator"],
        source.photo_recipe.settings["saturation"],
    ) == ("enhance", 0.5)
    assert source.photo_recipe.settings["strip_metadata"] is True
    assert (catalog.cluster.memory, catalog.schedule.every) == (1_500_000_000, 5400)


@pytest.mark.parametrize(
    "resave",
    [
        *(lambda text, e=e: text.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \t\n\n"),
        lambda text: text.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
        lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text),
        lambda text: re.sub(r"\w+:|true|shan", lambda found: found[0].upper(), text),
        lambda text: text.replace("0.001", "1e-3").replace("strip_m", "strip-m"),
        lambda text: text.replace('"Été"', "“Été”").replace("true", "Yes"),
        lambda text: text.replace("années/", "années\\").replace("90m", "1.5 hours"),
        lambda text: "---\n" + text.replace("version: 1", 'version: "1.0"\nformat: .JPEG'),
        lambda text: json.dumps(yaml.safe_load(text)),
    ],
)
def test_resavings_mean_the_same(tmp_path, resave):
    assert read(tmp_path, resave(SAMPLE)) == read(tmp_path, SAMPLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("sources: a\noutput: b", "no version"),
        ("version: 2\nnovelty: 1", "line 1: version 2 needs a newer Evenlight"),
        ("version: 1\noutput: b", "no sources"),
        ("version: 1\nsources: a", "no output"),
        (START + "recipie: {}", "line 4: .* no key recipie .did you mean recipe"),
        (START + "output: c", "line 4: output is given twice"),
        (START + "recipe:\n  quality: 101", "line 5: quality must be from 1 to 100"),
        (START + "recipe:\n  tile: 1,024", "line 5: tile: 1,024 is ambiguous"),
        (
            START + "recipe:\n  operator: reinhard\n  beta1: 1",
            "line 6: .*reinhard has no key beta1",
        ),
        (START + "recipe:\n\tquality: 9", "line 5: a tab"),
        (START + "recipe:\n  quality:9", "line 5: .*a space after the colon"),
        (START + "exclude: *.tif", "line 4: .* needs quotes"),
        (START + 'name: "open\n\n', "line 4: "),
        (START + "brackets: 1", "line 4: brackets must be"),
        (START + "sequence: maybe", "line 4: sequence must be true or false"),
        (START + "cluster:\n  memory: 4", "line 5: '4' is not an amount of memory"),
        (START + "schedule:\n  cron: 61 2 * * *", "line 5: cron: bad minute"),
        (START + "schedule:\n  cron: 0 2 30 2 *", "line 5: cron: that time never comes"),
        (START + "cluster: {patience: -1}", "line 4: patience must be"),
        (START + "exclude: ['[z-a]']", "line 4: .*not a valid glob"),
        (START + "schedule:\n  every: 5ms", "line 5: every must be"),
        (START + "schedule: {every: 1h, timezone: Mars}", "line 4: timezone must be"),
        ("version: 1\noutput: b\nsources:\n- {path: a, into: ../c}", "line 4: into must be"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"catalog.yaml: .*{message}") as raised:
        read(tmp_path, text)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    "addition",
    [
        "recipie: {}",
        "recipe: {quality: 101}",
        "recipe: {operator: reinhard, beta1: 1}",
        "brackets: 1",
        "schedule: {timezone: UTC}",
    ],
)
def test_the_schema_refuses_faults_too(addition):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(START + addition), catalog_schema())


def merges(levels):
    lines = ["a0: &a0 {quality: 9}"]
    lines += [f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n}, ' * 200}]}}" for n in range(levels)]
    return START + "\n".join(lines) + f"\n<<: *a{levels}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (merges(4), "more than 50,000 values"),
        (START + "recipe: &a {<<: *a}", "more than 50,000 values"),
        (START + "exclude: [" + "a," * 400_000 + "]", "more than 50,000 values"),
        (START + "exclude: [" + "a," * 1001 + "]", "more than 1,000 patterns"),
        (START + "exclude: " + "a" * 1001, "at most 1000 letters"),
        (START + "exclude: " + "[" * 900_000, "nested more than 20"),
        (START + "name: a" + " " * 900_000 + "b", "more than 4,096 letters"),
        (START + "#" * 2_000_000, "too large for a catalog"),
    ],
    ids=lambda value: value[-20:],
)
def test_catalogs_beyond_real_use_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "cron",
    [
        *("0 2 * * sat-sun", "0 2 LW * *", "0 2 * * 5L", "0 2 * * L5", "0 2 L * *", "@daily"),
        *("0 2 * * MON#2", "*/15 22-2 * * 7", "H 2 * * *", "0 2 15W * *", "0 0 29 2 *", "@reboot"),
    ],
)
def test_a_cron_line_passes_if_prefect_can_run_it(tmp_path, cron):
    from evenlight.flows.services import runtime  # noqa: F401  # isort: skip
    from prefect.server.schemas.schedules import CronSchedule

    from evenlight.flows.archive.schedule import scheduled_catalog

    try:
        runs = bool(asyncio.run(CronSchedule(cron=cron).get_dates(1)))
    except ValueError:
        runs = False
    with nullcontext() if runs else pytest.raises(InputError, match="cron: "):
        if fault := read(tmp_path, f"{START}schedule: {{cron: '{cron}'}}").schedule.fault:
            assert cron in ("0 2 LW * *", "0 2 * * 5L")  # Stored catalogs with these still open.
            assert ("L5" if "5L" in cron else "bad day LW") in fault
            scheduled_catalog(str(next(tmp_path.glob("*.yaml"))))


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(["a", "B", "/", "*", "?", "**", "**/", "[!a]"]), max_size=5),
    st.text("ab/", max_size=6),
)
def test_a_glob_matches_as_the_obvious_regular_expression_does(parts, name):
    pattern = re.sub(r"\*{3,}", "**", "".join(parts)).rstrip("/")
    words = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]", "[!a]": "[^a]"}
    body = re.sub(r"\*\*/?|\[!a]|[*?]", lambda found: words[found[0]], pattern)
    assert Glob(pattern).matches(name) == bool(re.fullmatch(f"(?i){body}(?:/.*)?", name))


def test_a_glob_of_many_stars_ends():
    for star in ("*", "**", "**/*"):
        glob = Glob.anywhere(f"{star}a" * 60 + "*b")
        assert not glob.matches("a" * 250) and not glob.matches("a/" * 100)
    assert Glob("*a" * 60 + "*b").matches("a" * 250 + "b")


def test_the_operator_follows_from_the_settings_where_none_is_named(tmp_path):
    def operator(text, **flags):
        return read(tmp_path, START + text, **flags).sources[0].recipe.operator.name

    assert operator("") == operator("recipe: {quality: 80, window: 5}") == "natural"
    assert operator("recipe: {kappa: 0.1}") == operator("recipe: {tile: 64}", beta1=1) == "shan"
    assert operator("recipe: {kappa: 0.1}", operator="natural") == "natural"
    (source,) = read(tmp_path, START + "recipe: {window: 5}", operator="shan").sources
    assert source.recipe.settings["window"] == 5


def test_pictures_for_hdr_displays(tmp_path):
    (source,) = read(tmp_path, START + "format: jxl\nrecipe: {hdr: yes}").sources
    assert source.format == "jxl" and source.recipe.output.hdr and source.photo_recipe.output.hdr


def test_sources_inherit_and_flags_override(tmp_path):
    text = """
version: 1
output: out
exclude: a
recipe: &usual {beta1: 0.5, quality: 80}
sources:
  - no
  - {path: 010, exclude: b, recipe: {operator: reinhard}}
  - {path: c, recipe: {<<: *usual, beta1: 0.7}}
"""
    first, second, third = read(tmp_path, text, gamut="display-p3", exclude=["z"]).sources
    assert (first.path, second.path) == (f"{tmp_path}/no", f"{tmp_path}/010")
    assert (first.recipe.settings["beta1"], third.recipe.settings["beta1"]) == (0.5, 0.7)
    assert (second.recipe.settings["operator"], second.recipe.settings["quality"]) == (
        "reinhard",
        80,
    )
    assert second.exclude == ("a", "b", "z")
    assert second.recipe.settings["gamut"] == second.photo_recipe.settings["gamut"] == "display-p3"


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SAMPLE)),
            st.integers(0, 6),
            st.text(":-[]{}&*!|>'\"#%,.\n\t \\0123456789einf~<?\x00\x85é", max_size=4),
        ),
        max_size=4,
    )
)
def test_a_mangled_catalog_is_read_or_refused_in_one_line(tmp_path_factory, edits):
    text = SAMPLE
    for start, length, insertion in edits:
        text = text[:start] + insertion + text[start + length :]
    try:
        assert read(tmp_path_factory.getbasetemp(), text).sources
    except InputError as error:
        assert "catalog.yaml: " in str(error) and "\n" not in str(error)


def test_a_version_1_catalog_still_opens():
    folder = ROOT / "tests" / "fixtures" / "v1"
    catalog = open_catalog(str(folder / "catalog.yaml"), None, {})
    photos, views = catalog.sources
    assert (catalog.output, catalog.settle) == (str(folder / "finished"), 30)
    assert (catalog.cluster.workers, catalog.cluster.memory) == (2, 4_000_000_000)
    assert (photos.format, photos.photos, photos.exclude) == ("tif", False, ("rejects",))
    assert (photos.photo_recipe.settings["strength"], photos.reference) == (
        0.5,
        str(folder / "truth"),
    )
    assert (views.into, views.brackets, views.sequence, views.format) == (
        "panoramas",
        3,
        True,
        "dzi",
    )
    assert (views.recipe.settings["contrast"], views.recipe.settings["wrap"]) == (12, True)
    assert catalog.schedule
