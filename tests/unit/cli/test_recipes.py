"""The CI recipe in docs/guides/gitops.md, run as it is written against local Git repositories."""

import os
import re
import subprocess
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[3] / "docs/guides/gitops.md").read_text()
[RECIPE] = re.findall(r"## Check pull requests in CI\n.*?```sh\n(.*?)```", PAGE, re.DOTALL)
# The recipe's own logic is under test, so a function that prints the old side stands in for the slower command.
STAND_IN = 'rolemapper() { if [ "$1" = diff ]; then cat "$3"/*; fi; }\n'


@pytest.fixture
def shell(tmp_path):
    people = {f"GIT_{who}_{what}": "a@example.com" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}
    variables = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TMPDIR": str(tmp_path), "TARGET_BRANCH": "main"}

    def run(script, folder="clone"):
        return subprocess.run(["sh", "-c", script], cwd=tmp_path / folder, env=variables | people).returncode

    start = "git init -qb main origin; cd origin; mkdir mappings; echo first > mappings/a; git add .; git commit -qm a"
    assert run(f"set -e; {start}; git clone -q . ../clone", ".") == 0
    return run


def test_a_second_run_in_one_workspace_compares_with_the_new_target(shell, tmp_path):
    assert shell(STAND_IN + RECIPE) == 0
    assert (tmp_path / "clone/comment.md").read_text() == "first\n"
    assert shell("git mv mappings/a mappings/b && echo second > mappings/b && git commit -qam b", "origin") == 0
    assert shell(STAND_IN + RECIPE) == 0
    assert (tmp_path / "clone/comment.md").read_text() == "second\n"


def test_a_failed_fetch_fails_the_job_and_leaves_no_old_comment(shell, tmp_path):
    assert shell(STAND_IN + RECIPE) == 0
    (tmp_path / "origin").rename(tmp_path / "gone")
    assert shell(STAND_IN + RECIPE) != 0
    assert not (tmp_path / "clone/comment.md").exists()


def test_a_denied_gain_fails_the_job(shell):
    assert shell('rolemapper() { [ "$1" != diff ]; }\n' + RECIPE) == 1
