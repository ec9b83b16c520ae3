"""The manual's examples run, and it covers every key and option."""

import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import simcred
from interface import public_names
from simcred.examples import copy_example
from studies import command, ensemble, write

REPOSITORY = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (REPOSITORY / page).read_text("utf-8"), re.DOTALL
    )


def test_the_walk_through_works_as_written(tmp_path):
    page, files = (
        "docs/tutorial.md",
        {"cooling.py": "python", "tests.csv": "csv", "study.toml": "toml"},
    )
    write(tmp_path, {name: blocks(page, kind)[0] for name, kind in files.items()})
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    done = [command(*shlex.split(line)[1:], cwd=tmp_path) for line in lines]
    assert [one.returncode for one in done] == [0, 0, 3, 0, 0, 0]
    assert "warning" not in done[0].stderr + done[1].stderr
    for line in blocks(page, "text")[0].splitlines():
        assert line in done[1].stdout
    assert "The second is better" in done[4].stdout
    assert (tmp_path / "tables/validate/results.csv").exists()


def test_every_link_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]

    for page in [REPOSITORY / "README.md", *(REPOSITORY / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([^:)#]*)#?([^:)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"


def test_the_readme_shows_what_the_demo_prints(tmp_path, run):
    results = run(copy_example("beam", tmp_path), {"validate.keep": False}).summary["validate"][
        "results"
    ]
    shown = re.findall(r"% +(\S+) +(\S+)\n", blocks("README.md", "text")[0])
    expected = [[one["first_passage"], one["accumulated"]] for one in results]
    np.testing.assert_allclose(np.array(shown, float), expected, atol=1e-4)


def test_the_model_with_state_follows_its_closed_form(study, run):
    inputs = {"rate": {"low": 1, "high": 2}, "load": {"process": "white", "mean": 1, "std": 0}}
    settings = {"model": "model.py:lag", "inputs": inputs, "validate.chunks.steps": 2}
    stored = ensemble(run(study({"model.py": blocks("docs/models.md", "python")[1]}), settings))
    np.testing.assert_allclose(stored.lag, 1 - np.exp(-stored.rate * (stored.time - 1)))


def test_the_structures_snippets_follow_their_closed_forms():
    models, t = {}, np.linspace(0, 400, 4001)
    exec("\n".join(blocks("docs/structures.md", "python")), models)
    steady = np.full_like(t, 3.0)
    assert models["top_floor"](t, steady, 50.0, 40.0, 0.1)[0, -1] == pytest.approx(3)
    sway, _ = models["sway"](t, steady, 1.0, None)
    assert sway[0, -1] == pytest.approx(3 / (2 * np.pi) ** 2)


@pytest.mark.parametrize(
    "snippet", blocks("docs/commands.md", "python"), ids=["run", "reliability"]
)
def test_the_python_snippets_print_a_result(snippet, tmp_path, client, monkeypatch, capsys):
    copy_example("beam", tmp_path / "beam")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simcred, "run", partial(simcred.run, scheduler=client, untracked=True))
    exec(snippet, {})
    assert re.search(r"DataArray '\w+' \((time: 501|tolerance: 2)\)", capsys.readouterr().out)


def test_every_key_option_and_public_name_is_documented():
    names = [line.split() for line in public_names()]
    keys = {name[-1] for name in names if name[0] == "key"}
    options = {name[-1] for name in names if name[0] == "flag"}
    pages = "".join(page.read_text("utf-8") for page in (REPOSITORY / "docs").glob("*.md"))
    in_code = set(re.findall(r"[-\w]+", " ".join(re.findall(r"`+([^`]+)`+", pages))))
    assert {"tolerance", "--fresh"} <= keys | options
    assert (keys | options | set(simcred.__all__)) - in_code == set()
