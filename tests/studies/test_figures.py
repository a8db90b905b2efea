import io
import tomllib

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sparsebeam as sb
from sparsebeam.cli import outputs
from sparsebeam.plots import canvas
from sparsebeam.plots.figure import PaperFigure
from sparsebeam.studies.definition import keys
from sparsebeam.studies.figures import labels, scales

WEIGHT_SWEEP = """
layouts = 8
methods = ["search","smoothed-l0"]
[scenario]
num_bs = 4
num_users = 5
[problem]
noise_dbm = -132.2
sinr_db = 10
[sweep]
power_weight = [0, 0.001, 0.01, 0.1, 1, 10]
"""


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")
    return sb.simulate(tomllib.loads(WEIGHT_SWEEP), folder, workers=0, progress=False)


def strongest(problem):
    gains = np.linalg.norm(problem.channels, axis=-1)
    return gains == gains.max(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def two_keys(tmp_path_factory):
    """With outage, and with draws on which only one method has a design."""
    study = {
        "layouts": 12,
        "keep": ["users"],
        "methods": ["link-removal", {"name": strongest, "label": "strongest"}],
        "scenario": {"num_bs": 3, "num_users": 4},
        "problem": {"noise_dbm": -132.2},
        "sweep": {"sinr_db": [0, 20], "max_power_dbm": [5, np.inf]},
    }
    return sb.simulate(study, tmp_path_factory.mktemp("two"), workers=0, progress=False)


def intervals(ax, method=0):
    """The lower and upper ends."""
    return np.array(ax.containers[method].lines[2][0].get_segments())[:, :, 1].T


def test_a_geometric_sweep_with_a_zero_is_spread_evenly_and_shows_no_empty_outage(weights):
    backhaul, power, objective = weights.plot().axes
    assert objective.get_ylabel() == "Objective" and "(dBm)" in power.get_ylabel()
    assert backhaul.get_xlabel() == r"Power weight $\varepsilon$ (per mW)"
    steps = np.diff(backhaul.transData.transform(backhaul.lines[0].get_xydata())[:, 0])
    assert_allclose(steps, [steps[-1]] * 5)
    ticks = [text.get_text() for text in backhaul.get_xticklabels()]
    assert ticks == ["0", "0.001", "0.01", "0.1", "1", "10"]


def test_the_objective_is_the_mean_of_the_rows_and_its_interval_stops_at_zero(weights):
    (ax,) = weights.plot("objective").axes
    rows = weights.rows().query("method == 'search'")
    means = rows.groupby("power_weight")["objective"].mean().to_numpy()
    half = weights.summary().query("method == 'search'")["objective_ci"].to_numpy()
    assert (means < half).any()
    assert_allclose(intervals(ax), [np.maximum(means - half, 0), means + half], atol=1e-12)


@pytest.mark.parametrize("quantity", ["power_dbm", "power_diff_db"])
def test_decibels_and_differences_may_be_negative(weights, quantity):
    (ax,) = weights.plot(quantity, versus="search").axes
    assert ax.get_ylim()[0] < intervals(ax, 1).min() < 0


@pytest.mark.parametrize(
    ("values", "geometric"),
    [
        ([1, 2, 4, 8], True),
        ([1, 2, 5, 10, 20, 50], True),
        ([0, 0.001, 1], True),
        ([5, 10, 15], False),
        ([4, 8, 12, 16, 24], False),
        (range(10, 1001, 10), False),
        ([-1, 1, 10, 100], False),
        ([0, 1], False),
    ],
)
def test_which_sweeps_are_geometric(values, geometric):
    assert scales.is_geometric(values) == geometric


def test_no_design_has_a_panel_where_there_is_any_and_other_keys_get_rows(two_keys):
    axes = two_keys.plot().axes
    assert (len(axes), axes[2].get_ylabel()) == (8, "No design (share of draws)")
    assert axes[0].get_title() == "Limit on total power: 5 dBm"


def test_a_plot_goes_on_the_given_axes(two_keys):
    ax = (figure := Figure()).subplots()
    assert two_keys.plot("num_links", ax, x="max_power_dbm", where={"sinr_db": 20}) is figure
    expected = two_keys.summary().query("sinr_db == 20 and method == 'link-removal'")
    assert_allclose(ax.lines[0].get_ydata().astype(float), expected["num_links"])
    assert ax.get_xlabel() == "Limit on total power (dBm)"
    assert [text.get_text() for text in ax.get_legend().texts] == ["link-removal", "strongest"]


def test_a_cdf_is_over_the_draws_that_the_summary_compares(two_keys):
    where = {"sinr_db": 20, "max_power_dbm": np.inf}
    for methods in (["link-removal", "strongest"], ["link-removal"]):
        lines = two_keys.plot_cdf(where=where, methods=methods).axes[0].lines
        summary = two_keys.summary(methods).query("sinr_db == 20 and max_power_dbm > 5")
        for line, row in zip(lines, summary.itertuples(), strict=True):
            values, shares = line.get_data()
            assert (shares[0], shares[-1], len(values)) == (0, 1, row.compared + 1)
            assert values[1:] @ np.diff(shares) == pytest.approx(row.power_dbm)
    assert two_keys.summary()["compared"].iloc[-1] == 0 < row.compared
    assert len(two_keys.plot_cdf("num_links").axes) == 4


def test_a_cdf_pools_what_is_kept_per_user(two_keys):
    (ax,) = two_keys.plot_cdf("user_sinr_db", where={"sinr_db": 20, "max_power_dbm": np.inf}).axes
    assert_allclose(ax.lines[0].get_xdata(), 20, atol=1e-3)
    assert ax.get_ylabel() == "CDF of compared users"
    assert ax.get_xlim() == pytest.approx((19, 21))  # not the range of the rounding errors


def test_a_short_log_axis_has_several_labels_that_stand_apart():
    ax = Figure((3, 3)).subplots()
    ax.plot(values := np.array([2.5, 90]), [0, 1])
    scales.set_results(ax, "objective", values)
    ax.figure.draw_without_rendering()
    texts = [text for text in ax.get_xticklabels(which="both") if 2 < text.get_position()[0] < 99]
    assert [text.get_text() for text in texts if text.get_text()] == ["3", "10", "30"]


@pytest.mark.parametrize(
    ("draw", "remedy"),
    [
        (lambda results: results.plot("power"), "choose from .*power_dbm"),
        (lambda results: results.plot("power_diff_db"), "needs versus="),
        (lambda results: results.plot(x="eta"), "choose from sinr_db, max_power_dbm"),
        (lambda results: results.plot(where={"sinr_db": 3}), r"choose from \[0"),
        (lambda results: results.plot(where="sinr_db"), "give a dict"),
        (lambda results: results.plot("gap", Figure().subplots()), "fix max_power_dbm with where"),
        (lambda results: results.plot("gap", "sinr_db"), "give Matplotlib Axes"),
        (lambda results: results.plot_cdf("outage"), "choose from .*objective"),
        (lambda results: results.plot_cdf(methods="auto"), "no method 'auto'"),
    ],
)
def test_a_wrong_request_names_the_remedy(two_keys, draw, remedy):
    with pytest.raises(sb.InputError, match=remedy):
        draw(two_keys)


def test_every_key_is_labelled_in_words_with_its_unit():
    for key in (*keys.SCENARIO, *keys.PROBLEM, *keys.EFFORT):
        label = labels.axis_label(key)
        assert "_" not in label
        assert label.endswith(("(dB)", "(dBm)")) == key.endswith(("_db", "_dbm"))
    assert labels.axis_label("csi_error_var") == "Channel error variance (power gain)"


@pytest.mark.parametrize(
    ("label", "is_formula"),
    [(r"$\ell_1$ rule", True), (r"$\nope$", False), ("a $ b", False), ("$5 or $6", False)],
)
def test_mathematics_is_typeset_and_a_broken_formula_stays_text(label, is_formula):
    (figure := Figure()).text(0, 0, labels.typeset(label))
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg")
    assert (f">{label}</text>" in file.getvalue()) != is_formula


def test_no_pdf_has_type_3_fonts_and_no_setting_changes(weights, tmp_path):
    weights.plot("objective").savefig(tmp_path / "study.pdf")
    outputs.draw([lambda ax: ax.set_title(r"$\theta$")], tmp_path / "command.pdf")
    canvas.given_or_new(None)
    pyplot.savefig(tmp_path / "new.pdf")
    pyplot.close()
    weights.plot("objective", Figure().subplots()).savefig(tmp_path / "own.pdf")
    for name in ("study", "command", "new", "own"):
        content = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"/Type3" not in content and b"/FontFile2" in content
    assert mpl.rcParams["pdf.fonttype"] == 3


def test_a_page_of_a_longer_pdf_is_written_as_its_fonts_will_be():
    def page(figure):
        figure.text(0, 0, "links")
        with PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pages:
            pages.savefig(figure)
        return file.getvalue()

    assert page(PaperFigure()) == page(Figure())


def hollow_points(ax):
    marks = [each for each in ax.collections if isinstance(each, PathCollection)]
    return [point for each in marks for point in each.get_offsets().tolist()]


def test_a_failing_heuristic_stands_out_and_its_few_draws_are_marked(two_keys):
    where = {"max_power_dbm": np.inf}
    summary = two_keys.summary(both := ["link-removal", "strongest"]).query("max_power_dbm > 5")
    _, power, no_design, _ = two_keys.plot(where=where, methods=both).axes
    drawn = [bars.lines[0].get_ydata().astype(float) for bars in no_design.containers]
    assert_allclose(np.transpose(drawn).ravel(), summary["no_design"])
    assert drawn[1][1] > drawn[0][1] + 0.3
    few = summary[summary["few_compared"]]
    assert few["sinr_db"].tolist() == [20, 20]
    assert_allclose(hollow_points(power), few[["sinr_db", "power_dbm"]])
    assert [text.get_text() for text in power.texts] == [f"n={few['compared'].iloc[0]}"]
    assert not hollow_points(no_design) and not no_design.texts
    assert "Hollow: few draws" in power.figure.legends[0].get_title().get_text()


def test_no_other_figure_hides_that_heuristic(two_keys):
    where = {"max_power_dbm": np.inf}
    last = two_keys.summary().iloc[-1]
    (outage,) = two_keys.plot("outage", where=where).axes
    (crosses,) = (line for line in outage.lines if line.get_marker() == "x")
    assert crosses.get_ydata()[-1] == last["no_design"] > last["outage"]
    paired = two_keys.plot(where=where, versus="link-removal").axes
    assert "No design (share of draws)" in [ax.get_ylabel() for ax in paired]
    (note,) = two_keys.plot_cdf(where=where | {"sinr_db": 20}).axes[0].texts
    assert note.get_text().splitlines() == [
        "12 of 12 draws compared",
        f"strongest: no design on {12 * last['no_design']:.0f}",
    ]


def test_power_against_links_follows_the_sweep(weights, two_keys):
    (ax,) = weights.plot(x="num_links").axes
    rows = weights.rows().query("method == 'search'")
    means = rows.assign(dbm=10 * np.log10(rows["power_mw"])).groupby("power_weight")
    curve = ax.containers[0].lines[0].get_xydata()
    assert_allclose(curve, means[["num_links", "dbm"]].mean())
    assert ax.get_xlabel() == "Number of links"
    assert {"0", "10"} <= {text.get_text() for text in ax.texts}
    axes = two_keys.plot("power_dbm", x="backhaul_per_user", along="max_power_dbm").axes
    assert [ax.get_title() for ax in axes] == ["SINR target: 0 dB", "SINR target: 20 dB"]
    with pytest.raises(sb.InputError, match="leave along out"):
        two_keys.plot(x="sinr_db", along="max_power_dbm")
