"""Run with `pytest benchmarks`.

Each suite asserts the accuracy that docs/benchmarks.md claims, with room for noise. Times are only
reported, as ratios to a baseline in the same run.
"""

from pathlib import Path

import pytest

_LINES = []


def pytest_addoption(parser):
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.addoption("--data", type=Path, default=default, help="the folder of reference instances")
    parser.addoption(
        "--tills", type=Path, default=default.parent / "tills", help="the folder of till logs"
    )
    parser.addoption(
        "--features",
        type=Path,
        default=default.parent / "features",
        help="the folder of choices with prices and features",
    )
    parser.addoption("--first-seed", type=int, default=4000, help="of the random logs")


def _folder(request, option):
    folder = request.config.getoption(option)
    if not folder.is_dir():
        pytest.skip(f"no instances in {folder}; give {option}")
    return folder


@pytest.fixture
def shared(request):
    return _folder(request, "--data")


@pytest.fixture
def first_seed(request):
    return request.config.getoption("--first-seed")


@pytest.fixture
def tills(request):
    return _folder(request, "--tills")


@pytest.fixture
def feature_sets(request):
    return _folder(request, "--features")


@pytest.fixture
def report(request, benchmark):
    """Records one line of figures, for the summary and for --benchmark-json."""

    def record(text):
        _LINES.append(f"{request.node.name.removeprefix('test_')}: {text}")
        benchmark.extra_info.setdefault("figures", []).append(text)

    return record


@pytest.fixture
def once(benchmark):
    """Benchmarks one call, and returns its result and its seconds."""
    return lambda job: (benchmark.pedantic(job, rounds=1), benchmark.stats["min"])


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _LINES:
        terminalreporter.line(line)
