import re

import numpy as np
import pandas as pd
import pytest

from sparsebeam.cli import main
from sparsebeam.studies.reports import paper, textbook
from sparsebeam.studies.running import runner


@pytest.mark.slow
def test_every_figure_and_table_comes_from_the_stored_rows(tmp_path):
    words = ["reproduce", "--out", str(tmp_path), "--layouts", "4", "--workers", "0", "--quiet"]
    assert main(words) == 0
    for name in ("power_vs_backhaul", "backhaul_vs_sinr", "backhaul_vs_density"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert set(table["method"]) == {"auto", "smoothed-l0", *paper.BASELINES}
        assert not table["failed"].any()

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 3
    rows = pd.read_parquet(tmp_path / "rows" / "sinr")
    own = rows.query("sinr_db == 25 and method == 'link-removal' and power_weight == 0")
    mean_dbm = 10 * np.log10(own["power_mw"]).mean()
    assert re.search(rf"<td>{mean_dbm:.1f} ± [\d.]+ \[20\.8\]</td>", page)

    by_density = pd.read_csv(tmp_path / "table_power_vs_density.csv")
    by_sinr = pd.read_csv(tmp_path / "table_power_vs_sinr.csv")
    shared = ["power_dbm", "paper_power_dbm"]
    np.testing.assert_array_equal(
        by_density.query("user_density_per_km2 == 8")[shared],
        by_sinr.query("sinr_db == 20")[shared],
    )
    small = pd.read_csv(tmp_path / "table_full_search.csv").set_index(["method", "power_weight"])
    for column in ("power_dbm", "backhaul_per_user"):
        np.testing.assert_allclose(small[column]["auto"], small[column]["full-search"], atol=1e-4)
    assert small["solves"]["full-search", 0.1] == pytest.approx(343, abs=1)
    assert small["paper_solves"]["full-search", 0.1] == 465


def test_the_cell_free_report_says_what_its_rows_show(tmp_path, monkeypatch):
    small = {"preset": "textbook", "num_bs": 9, "num_users": 4, "area_km2": 0.09}
    monkeypatch.setattr(textbook, "SCENARIO", small)
    # Drawing takes most of the time, and the paper's report has tested the files.
    monkeypatch.setattr("sparsebeam.studies.reports.page.save_figure", lambda _, x: x.touch() or x)
    words = ["reproduce", "--cell-free", "--out", str(tmp_path), "--workers", "0", "--quiet"]
    assert main([*words, "--paper-size"]) == 2
    assert main([*words, "--layouts", "2", "--fadings", "100"]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 4
    assert "nan" not in (tmp_path / "tables.md").read_text(encoding="utf-8").lower().split()

    rows = {each.name: pd.read_parquet(each) for each in (tmp_path / "rows").iterdir()}
    assert not any((each["status"] == "failed").any() for each in rows.values())
    means = rows["full-power"].groupby(["method", "size"])["held_out_mean_rate"].mean()
    gains = means["Q chosen"] / means["Q strongest"] - 1
    verdict = "gains little:" if gains.max() < 0.05 else "gains"
    assert f"links {verdict} {gains.min():z.1%} to {gains.max():z.1%} of mean rate" in page
    links = rows["same-rates"].groupby(["direction", "method"])["num_links"].mean()["downlink"]
    assert f"<td>{1 - links['auto'] / links['Q strongest']:.1%} fewer links</td>" in page
    gaps = rows["same-rates-in-full"].query("method == 'auto in full'")["gap"]
    assert len(gaps) == 2 and f"<td>{gaps.iloc[0]:z.1%}</td>" in page.split("How near")[1]
    own = rows["schemes"].query("direction == 'uplink' and method == 'p-rzf'")
    curve = pd.read_csv(tmp_path / "schemes.csv").query("direction == 'uplink' and percent == 50")
    median = curve.set_index("method")["user_rate"]["p-rzf"]
    assert median == pytest.approx(np.median(np.stack(own["user_rate"])))


def test_the_papers_size_is_a_million_draws(tmp_path, monkeypatch, capsys):
    asked = []

    def interrupted(study, *_):
        asked.append((study.layouts, study.fadings))
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "_run", interrupted)
    words = ["reproduce", "--out", str(tmp_path), "--paper-size"]
    assert main([*words, "--layouts", "3"]) == 2
    assert main(words) == 130
    assert asked == [(1000, 1000)]
    assert "the same command resumes" in capsys.readouterr().err
