import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

# Least power by number of links, from the reference optima and full cooperation.
KNOWN_MW = {4: 539.6479, 6: 39.515733, 7: 34.803782, 9: 33.448051}


def test_json_is_one_object_with_the_points(front):
    run = front("--json")
    power_mw = {point["num_links"]: point["power_mw"] for point in run.record["points"]}
    assert {links: power_mw[links] for links in KNOWN_MW} == pytest.approx(KNOWN_MW, rel=1e-5)
    assert list(power_mw) == sorted(power_mw)
    assert (run.status, run.record["status"]) == (0, "optimal")


@pytest.mark.parametrize(("weight", "links"), [(0.001, 4), (0.1, 6), (0.5, 7)])
def test_report_marks_the_optimum_at_the_weight(front, weight, links):
    (line,) = [line for line in front(f"--power-weight {weight}").lines if "best at" in line]
    assert line.startswith(f"{links} {links - 3} {KNOWN_MW[links]:.5g}") and " yes " in line


def test_every_format_holds_the_same_points(front):
    record = front("--json --out f.json --plot f.pdf").record
    assert json.loads(Path("f.json").read_text()) == record
    assert Path("f.pdf").read_bytes().startswith(b"%PDF")
    power_mw = [point["power_mw"] for point in record["points"]]
    for suffix in ("npz", "mat", "csv"):
        front(f"--out f.{suffix}")
    for stored in (dict(np.load("f.npz")), scipy.io.loadmat("f.mat")):
        assert stored["format_version"] == 4 and stored["proved"].all()
        assert stored["power_mw"].ravel().tolist() == power_mw
        np.testing.assert_allclose((abs(stored["beamformers"]) ** 2).sum(axis=(1, 2, 3)), power_mw)
    rows = csv.DictReader(Path("f.csv").read_text().splitlines())
    assert [float(row["power_mw"]) for row in rows] == power_mw


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv", "json"])
def test_no_front_gives_the_reason(front, suffix):
    run = front(f"--max-power-dbm 10 --json --out f.{suffix} --plot f.png")
    assert (run.status, run.record["status"], run.record["points"]) == (1, "infeasible", [])
    assert "max_power_dbm" in run.record["reason"] and run.record["max_sinr_margin_db"] < 0
    assert Path(f"f.{suffix}").exists() and not Path("f.png").exists()
