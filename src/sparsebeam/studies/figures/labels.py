"""Words and units for a study's keys and quantities, and users' text made safe to draw."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sparsebeam.problem.limits import LIMITS
from sparsebeam.questions.table import COLUMNS, OPTIONS

# Each is its words and its unit. Those of limits and of questions are in their own tables.
_LABELS = {
    "sinr_db": ("SINR target", "dB"),
    "noise_dbm": ("Noise power", "dBm"),
    "power_weight": (r"Power weight $\varepsilon$", "per mW"),
    "csi_error_db": ("Relative channel error", "dB"),
    "over_draws": ("Targets over the draws", ""),
    "rate": ("Target rate", "bit/s/Hz"),
    "pilots": ("Number of pilots", ""),
    "block": ("Coherence block", "symbols"),
    "user_power_dbm": ("Power of a user", "dBm"),
    "most_users": ("Most users per BS", ""),
    "size": ("BSs per user", ""),
    "share": ("Share of the gain", ""),
    "height_m": ("Height of the BSs", "m"),
    "shadowing_decorrelation_m": ("Decorrelation of the shadowing", "m"),
    "azimuth_spread_deg": ("Azimuth spread", "degrees"),
    "elevation_spread_deg": ("Elevation spread", "degrees"),
    "antenna_spacing_wavelengths": ("Antenna spacing", "wavelengths"),
    "num_bs": ("Number of BSs", ""),
    "num_users": ("Number of users", ""),
    "antennas": ("Antennas per BS", ""),
    "bs_density_per_km2": ("BS density", "per km²"),
    "user_density_per_km2": ("User density", "per km²"),
    "area_km2": ("Area", "km²"),
    "min_distance_m": ("Least distance", "m"),
    "path_loss_at_1km_db": ("Path loss at 1 km", "dB"),
    "time_limit": ("Time limit", "s"),
    "rx_antenna": ("Receive antenna", ""),
    "theta1": (r"First $\theta$", ""),
    "theta_min": (r"Least $\theta$", ""),
    **{name: (rf"Option $\{name}$", "") for name in ("eta", "tau", "mu", "rho")},
    "backhaul_per_user": ("Backhaul cost per user", "links"),
    "backhaul_cost": ("Backhaul cost", "links"),
    "num_links": ("Number of links", ""),
    "num_active_bs": ("Number of active BSs", ""),
    "power_dbm": ("Total power", "dBm"),
    "power_mw": ("Total power", "mW"),
    "power_median_dbm": ("Median total power", "dBm"),
    "power_p95_dbm": ("95th percentile of total power", "dBm"),
    "power_linear_mean_dbm": ("Total power, arithmetic mean", "dBm"),
    "objective_over_best": ("Objective over the best found", ""),
    "proved": ("Share of designs proved optimal", ""),
    "breaks_cap": ("Share of layouts over a cap", ""),
    "gap": ("Relative gap to the bound", ""),
    "solves": ("Inner solves", ""),
    "time_s": ("Solving time", "s"),
    "least_sinr_db": ("Least SINR", "dB"),
    "user_sinr_db": ("SINR of a user", "dB"),
    "user_power_mw": ("Power for a user", "mW"),
    "user_num_links": ("Links of a user", ""),
    "user_rate": ("Spectral efficiency", "bit/s/Hz"),
    "mean_rate": ("Mean spectral efficiency", "bit/s/Hz"),
    "min_rate": ("Least spectral efficiency", "bit/s/Hz"),
    "min_rate_upper_bound": ("Bound on the least spectral efficiency", "bit/s/Hz"),
    "rate_p5": ("95%-likely spectral efficiency", "bit/s/Hz"),
}
_PLAINER = {
    "bs_max_load": ("most_users", ("link_load",)),
    "margin_db": ("least_sinr_db", ("sinr_db", "rate")),
}
_ENDINGS = {"db": "dB", "dbm": "dBm", "mw": "mW"}


def meant_in(problems: Sequence[Mapping[str, Any]], name: str) -> str:
    """A plainer name, where these problems leave out what gives `name` its wider meaning."""
    plain, wider = _PLAINER.get(name, (name, ()))
    return name if any(key in problem for problem in problems for key in wider) else plain


def axis_label(name: str) -> str:
    words, unit = _words_and_unit(name.replace("held_out_", ""))
    return words + "\non held-out draws" * ("held_out_" in name) + f" ({unit})" * bool(unit)


def mean_label(name: str, counted: str, versus: str | None) -> str:
    """For a column of the summary, whose rows are of `counted`: draws or layouts."""
    if name in ("outage", "no_design"):
        return f"{axis_label(name)} (share of {counted})"
    if name == "power_dbm":
        return "Total power (dBm),\ngeometric mean"
    if versus is not None and is_difference(name):
        label = axis_label(name.replace("_diff", "").replace("power_db", "power_dbm"))
        return f"{label.replace('(dBm)', '(dB)')}\nminus that of {typeset(versus)}"
    return axis_label(name)


def difference_name(name: str) -> str:
    """That of a column's paired difference. Two levels in dBm differ by dB."""
    return f"{name.rpartition('_')[0]}_diff_db" if in_decibels(name) else f"{name}_diff"


def is_difference(name: str) -> bool:
    return name.endswith(("_diff", "_diff_db"))


def in_decibels(name: str) -> bool:
    return name.endswith(("_db", "_dbm"))


def setting(key: str, value: Any) -> str:
    """Such as "SINR target: 10 dB"."""
    words, unit = _words_and_unit(key)
    if key == "rate" and isinstance(value, str) and value[:1].isalpha():
        return f"Target rates: those of {value_text(value)}"
    return f"{words}: {value_text(value)} {unit}".rstrip()


def value_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.10g}".replace("inf", "∞").replace("-", "\N{MINUS SIGN}")
    return typeset(str(value))


def typeset(text: str) -> str:
    """Matplotlib typesets what stands between dollar signs, and raises if it cannot."""
    return "\n".join(
        line if _has_formula(line) else line.replace("$", r"\$") for line in text.split("\n")
    )


def _has_formula(line: str) -> bool:
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    if not is_math_text(line) or re.match(r"[^$]*\$\d[^$]*\$\d", line):  # as in "$5 or $6"
        return False
    try:
        MathTextParser("path").parse(line)
    except Exception:  # Besides ValueError, deep nesting and empty boxes raise others.
        return False
    return True


def _words_and_unit(name: str) -> tuple[str, str]:
    if name in LIMITS:
        words, unit = LIMITS[name].label, LIMITS[name].unit
        return words, "" if unit.lower() in words.lower() else unit
    if known := _LABELS.get(name):
        return known
    if entry := COLUMNS.get(name) or OPTIONS.get(name):
        return entry.label, entry.unit
    *first, last = parts = name.split("_")
    unit = _ENDINGS.get(last, "") if first else ""
    return typeset(" ".join(first if unit else parts).capitalize()), unit
