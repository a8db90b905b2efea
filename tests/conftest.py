import os
import re

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

SOLVES_OVER_DRAWS = re.compile(r"with_draws|over_draws|(subcarrier|draw) all|\.md")


def pytest_collection_modifyitems(items):
    """Workers start at different places, so that only the first compiles the kernels for draws."""
    paths = {item.path for item in items}
    first = {path for path in paths if SOLVES_OVER_DRAWS.search(path.read_text(encoding="utf-8"))}
    items.sort(key=lambda item: item.path not in first)
