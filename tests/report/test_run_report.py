import base64
import json
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from structdyn.report import print_equations, print_summary, write_report
from structdyn.report.charts import Chart
from structdyn.report.content import Note, Table
from structdyn.report.document import describe
from structdyn.report.results import Results

pytestmark = pytest.mark.filterwarnings("error")


def blocks(run, kind):
    return [b for section in describe(Results.read(run)).sections for b in section.blocks if isinstance(b, kind)]


def charts(run):
    return {chart.name: chart for chart in blocks(run, Chart)}


def rows(run):
    return [row for table in blocks(run, Table) for row in table.rows]


def test_the_page_holds_its_figures_and_needs_nothing_else(simulated, page):
    run, before = simulated(finished=False), dict(matplotlib.rcParams.copy())
    figures = write_report(run)
    shown = page(run)
    assert [path.stem for path in figures] == ["errors", "trajectories", "conservation", "training"]
    embedded = ["data:image/png;base64," + base64.b64encode(path.read_bytes()).decode() for path in figures]
    assert [link for link in shown.links if not link.startswith("#")] == embedded
    assert not shown.tags & {"script", "link"}
    assert ["t = 20", "2.00e-05", "8.00e-05", "4.00e-05"] in shown.rows
    assert ["learned energy", "yes", "1.00e-09", "1.00e-08"] in shown.rows
    assert ["linear momentum", "no", "1.00e-01", "5.00e-01"] in shown.rows
    assert ["system.softening", "0.6"] in shown.rows
    assert ["jax", "0.10.2"] in shown.rows
    assert dict(matplotlib.rcParams.copy()) == before
    assert not list(run.rglob(".*"))


def test_reporting_imports_neither_jax_nor_pyplot(simulated):
    script = (
        "import sys, pathlib, structdyn.report as report\n"
        "assert not {'matplotlib', 'jinja2', 'numpy'} & set(sys.modules)\n"
        "report.write_report(pathlib.Path(sys.argv[1]))\n"
        "assert not {'jax', 'matplotlib.pyplot', 'structdyn.builtin'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, simulated()], check=True)


def test_the_closing_table(simulated, capsys):
    run = simulated(metrics={"hidden": {"q2": {"pinned": True}, "q3": {"pinned": False}}})
    print_summary(run)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "t = 1 1.00e-06 4.00e-06 2.00e-06" in lines
    assert "Median over 200 rollouts from unseen starts; 0 diverged." in lines
    assert any(line.startswith("Hidden channels: q2 pinned down; q3 not pinned down.") for line in lines)
    assert lines[-1] == f"Report: {run / 'report.html'}"


def test_failures_are_counted_and_shown(simulated, page, capsys):
    seeds = [
        {"seed": 0, "epochs": 1, "training_loss": 0.5, "validation_loss": 0.25, "horizon": 1, "uses_network": False},
        {"seed": 1, "epochs": 0, "training_loss": np.inf, "validation_loss": np.inf, "failure": "the loss is NaN"},
    ]
    test = {"mse": {"1": {"observed": np.inf, "all": np.nan}}, "rollouts": 200, "diverged": 100}
    arrays = {"test.predicted": np.full((2, 41, 12), np.nan), "test.error.observed": np.full((2, 41), np.inf)}
    arrays |= {
        "curve.0": np.array([[1, 0.5, 0.25]]),
        "curve.1": np.zeros((0, 3)),
        "test.drift.energy": np.zeros((2, 41)),
    }
    run = simulated(metrics={"seeds": seeds, "failed_seeds": 1, "test": test}, arrays=arrays)
    write_report(run)
    print_summary(run)
    shown = page(run)
    assert ["t = 1", "inf", "-", "-"] in shown.rows
    assert ["0", "1", "5.00e-01", "2.50e-01", "1", "kept only the polynomial start"] in shown.rows
    assert ["1", "0", "inf", "inf", "-", "failed: the loss is NaN"] in shown.rows
    for text in (shown.text, capsys.readouterr().out):
        assert "100 of 200 rollouts diverged" in text
        assert "1 of 2 seeds failed" in text
        assert "1 of 2 seeds kept only the polynomial start" in text
    assert "diverged" in [mark.label for mark in charts(run)["errors"].panels[0].marks]


@pytest.mark.parametrize("kind", ["simulated", "measured"])
def test_any_metric_may_be_absent(kind, request):
    run = request.getfixturevalue(kind)()
    metrics = json.loads((run / "metrics.json").read_text())
    for absent in metrics:
        (run / "metrics.json").write_text(json.dumps(metrics | {absent: None}))
        assert describe(Results.read(run)).sections
    (run / "metrics.json").write_text("{}")
    np.savez(run / "evaluation.npz")
    assert write_report(run) == []
    print_summary(run)


def test_many_channels_give_few_panels_of_both_kinds(simulated):
    chart = charts(simulated(bodies=20, dim=3, seeds=1))["trajectories"]
    titles = ["q0 (seen)", "q59 (seen)", "p0 (seen)", "q3 (hidden)", "q5 (hidden)", "p3 (hidden)"]
    assert [panel.title for panel in chart.panels] == titles
    assert "6 of the 120 channels" in chart.caption


def test_the_energy_balance_appears_when_energy_is_exchanged(simulated, measured):
    assert "energy" not in charts(simulated("closed"))
    marks = charts(simulated("damped", metrics={"conserves": []}))["energy"].panels[0].marks
    assert {mark.label: mark.y[-1] for mark in marks} == {"stored": -20, "lost": 20}
    data = {"channels": ["x1", "q1", "v0", "v1"], "seen": [True, False, False, False], "inputs": ["force"]}
    marks = charts(measured(metrics={"conserves": [], "data": data}))["energy"].panels[0].marks
    assert {mark.label: mark.y[-1] for mark in marks} == {"stored": -2, "supplied by the inputs": 4, "lost": 6}


def test_measured_scores_forecasts_and_residuals(measured):
    run = measured()
    assert ["x1", "0.02", "0.5", "1.25", "0.04", "1", "2.5"] in rows(run)
    drawn = charts(run)
    marks = {mark.label: mark for mark in drawn["forecasts"].panels[0].marks}
    np.testing.assert_allclose(np.diff(marks["range of the seeds"].y, axis=0), 0.02)
    np.testing.assert_allclose(drawn["residuals"].panels[0].marks[-1].y, 0.01)
    assert [panel.title for panel in drawn["hidden"].panels] == ["q1", "v1"]


def test_whole_turns_of_an_angle_are_no_residual(measured):
    turning = np.tile(3 * np.linspace(0, 6, 61)[:, None], 4)
    arrays = {"held_out.0.observed": turning % (2 * np.pi), "held_out.0.predicted": turning[None, 40:] + 0.01}
    run = measured(arrays=arrays)
    (run / "model.json").write_text(json.dumps({"blueprint": {"periods": [2 * np.pi, 0]}}))
    np.testing.assert_allclose(charts(run)["residuals"].panels[0].marks[-1].y, 0.01)
    data = next(mark for mark in charts(run)["forecasts"].panels[0].marks if mark.label == "data")
    np.testing.assert_allclose(data.y, 3 * data.x)


def test_caveats_are_given_only_where_they_hold(measured):
    def said(run):
        return " ".join(note.text for note in [*describe(Results.read(run)).warnings, *blocks(run, Note)])

    plain = said(measured("plain"))
    refitted = {"curve.0": np.array([[1, 0.1, 0.2], [2, 0.1, np.nan]])}
    doubtful = said(
        measured("doubtful", outside=0.25, nrmse=0.75, arrays=refitted, metrics={"notes": ["2 blank rows"]})
    )
    assert "a little optimistic" in plain
    for words in ("refitted on all", "training data at 25%", "worse than a linear fit", "2 blank rows"):
        assert words in doubtful
        assert words not in plain


def test_learned_physics(measured):
    hidden = {
        "q1": {"sensitivity": 0.5, "disagreement": 0.01, "pinned": False},
        "v0": {"sensitivity": 0.02, "disagreement": np.nan, "pinned": True},
        "v1": {"sensitivity": np.nan, "disagreement": np.inf, "pinned": False},
    }
    masses = {"relative": True, "by_seed": [[1, 1.1], [1, 1.3]], "median": [1, 1.2]}
    modes = {"equilibrium": [0, 1], "angular_frequencies": [4 * np.pi], "damping_ratios": [0.05], "stable": False}
    run = measured(metrics={"hidden": hidden, "masses": masses, "small_oscillations": modes})
    remedy = "record more, or measure it"
    for row in (
        ["q1", "not pinned down", "it can move by 50% of its motion without spoiling the fit", remedy],
        ["v0", "pinned down", "it is known to 2% of its motion", ""],
        ["v1", "not pinned down", "fits from different random starts differ by more than its whole motion", remedy],
        ["1 (q1)", "1.2", "1.1", "1.3"],
        ["1", "12.57", "2", "0.5", "0.05"],
    ):
        assert row in rows(run)
    assert any("They are relative" in table.caption for table in blocks(run, Table))
    assert any("unstable" in note.text for note in blocks(run, Note))


def test_a_column_name_stays_text(measured, page, capsys):
    name = '<b>cost</b> "$\\nope{$" [/red] :star: {{ 1 }} 位置'
    run = measured(column=name)
    write_report(run)
    print_summary(run)
    assert "b" not in page(run).tags
    assert name in [row[0] for row in page(run).rows if row]
    assert name in capsys.readouterr().out


TOLD = {
    "equations": ["x1'' = -stiffness*(x1 - rest) - dry*sign(x1_dot) + remainder"],
    "constants": {
        "stiffness": {"value": 39.98712, "error": 0.0213, "meaning": "force per displacement"},
        "rest": {"value": 0.123456, "error": np.inf, "meaning": "x1 at the equilibrium"},
    },
    "modes": [{"frequency": 2 * np.pi, "damping": 0.0131, "frequency_error": 0.02, "damping_error": np.inf}],
    "remainder": {"remainder": {"coordinate": 0, "share": 0.25}},
    "telling": {"errors_from": "fit", "equilibrium": "smooth", "without_dry_friction": True},
    "terms": ["dry"],
    "cures": {"glitches": "Gave no weight to 1 wild sample."},
    "trust": {"ahead": 12.34, "limit": "chaos"},
    "doubts": ["The rig was kicked."],
}


def test_the_equations_lead_and_the_doubts_close(measured, page, capsys):
    run = measured(metrics=TOLD, outside=0.5, nrmse=0.75)
    write_report(run)
    print_equations(run, {}, Results.read(run).metrics)
    print_summary(run)
    printed = capsys.readouterr().out
    html = (run / "report.html").read_text(encoding="utf-8")
    assert printed.lstrip().startswith("x1'' =") and html.index("<math") < html.index("is 25% of the force")
    order = ["is 25% of the force", "39.99 ± 0.02", "undetermined", "6.28 ± 0.02", "1.000 ± 0.003"]
    order += ["Dry friction is left out", "Terms kept: dry", "1 wild sample", "about 12 ahead", "Chaos sets"]
    for text in (page(run).text, printed):
        assert sorted(order, key=text.index) == order
        assert text.count("The rig was kicked.") == 1
        assert not [words for words in ("0.123", "0.013", "worse than", "extrapolates") if words in text]


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"enough": True}, "The law is enough"),
        ({"enough": False, "would_help": "drag"}, "The term drag would help most: it would remove 40%"),
        ({"enough": False, "added": ["cubic", "a network"]}, "the fit added: cubic, a network"),
    ],
)
def test_the_verdict_on_a_law(measured, law, words):
    run = measured(metrics=TOLD | {"law": law, "law_leaves_pattern": False, "wanted": {"term": "drag", "share": 0.4}})
    assert any(words in note.text for note in blocks(run, Note))


def test_the_interval_the_cures_and_the_remainder_are_drawn(measured):
    t, flags = np.arange(10.0), np.zeros((10, 4), bool)
    wild = flags.copy()
    wild[7, 0] = True
    cure = {"t": t, "observed": np.tile(t[:, None], 4), "wild": wild, "clipped": flags, "cut": t < 3, "recording": 2}
    arrays = {f"cures.0.{key}": np.asarray(array) for key, array in cure.items()}
    arrays |= {f"held_out.0.{key}": np.full((21, 4), y) for key, y in (("low", -1.0), ("middle", 0.0), ("high", 2.0))}
    arrays |= {f"remainder.{key}": t[:, None] ** k for key, k in (("positions", 1), ("force", 2), ("whole", 3))}
    run = measured(metrics=TOLD | {"held_out": {"covered": 0.9, "span": 2.1, "cases": 1}}, arrays=arrays)
    marks = {(name, mark.label): mark for name, chart in charts(run).items() for mark in chart.panels[0].marks}
    assert marks["cures", "left out"].x.tolist() == [[0, 3]]
    assert marks["cures", "wild"].x.tolist() == [7]
    assert marks["forecasts", "95% interval"].y[:, 0].tolist() == [-1, 2]
    np.testing.assert_array_equal(marks["remainder", "remainder"].y, t**2)
    assert any("up to 2.1 ahead" in table.caption and "holds 90%" in table.caption for table in blocks(run, Table))


def test_a_further_sensor_is_drawn_and_a_draw_is_called_one(measured):
    data = {"channels": ["q0", "v0", "a", "b"], "sensors": ["a", "b"], "seen": [False, False, True, False]}
    seeds = [{"seed": seed, "say": say, "terms": ["dry"]} for seed, say in enumerate([1.0, 0.25, 0.0])]
    run = measured(metrics={"data": data, "seeds": seeds, "best": 0})
    assert [panel.title for panel in charts(run)["forecasts"].panels] == ["a"]
    assert [panel.title for panel in charts(run)["hidden"].panels] == ["q0", "v0"]
    outcomes = {
        "the best fit, with dry",
        "a rival form, with dry; its ensemble weight is 0.25",
        "a draw from the errors",
    }
    assert outcomes <= {row[-1] for row in rows(run)}
