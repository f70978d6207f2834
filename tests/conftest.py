import os
import pathlib
import subprocess
import sys

import hypothesis
import pytest

from sjrp_jax.jobs import process

ROOT = pathlib.Path(__file__).parent.parent

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache(tmp_path_factory):
    """One cache for the tests and their subprocesses, apart from the user's."""
    os.environ["XDG_CACHE_HOME"] = os.environ.get("SJRP_TEST_CACHE") or str(
        tmp_path_factory.mktemp("cache")
    )
    process.use_compilation_cache()


@pytest.fixture(scope="session")
def python():
    """Runs Python in the checkout, and gives the finished process."""

    def run(*arguments, env=None, check=True, cwd=ROOT):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=cwd,
            env=os.environ | (env or {}),
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert not check or done.returncode == 0, done.stdout + done.stderr
        return done

    return run


def pytest_configure(config):
    """Gives each parallel worker its own cores, so that XLA's threads do not compete."""
    if config.option.markexpr == "system":
        return  # These start processes that wait for each other, which crawl on one core.
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        index = int(config.workerinput["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[index :: config.workerinput["workercount"]] or cores)
