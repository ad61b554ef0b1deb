"""What `diff` and `test` say of a change is what the real operator then does."""

from tests.forecasts.judge import Judge, run_command
from tests.forecasts.run import play


def ignoring_lifecycles(*arguments):
    """Runs a command as if no resource were suspended or retained."""
    for path in (item for item in arguments if not isinstance(item, str)):
        text = path.read_text().replace('"suspend": true', '"suspend": false')
        path.write_text(text.replace('"Retain"', '"Delete"'))
    return run_command(*arguments)


def test_diff_and_test_agree_with_real_logins_after_random_changes(scene, second, tmp_path):
    history = play(scene, second, seed=1, count=10)
    judge = Judge(history, tmp_path)
    assert judge.contradictions[:1] == []
    for kind in ("a real gain is denied", "a loss is true", "no change is true", "a guarantee that holds is true"):
        assert judge.counts[kind] > 0, f"nothing tested whether {kind}"
    assert Judge(history, tmp_path, ignoring_lifecycles).contradictions, "the judge cannot tell a wrong forecast"
