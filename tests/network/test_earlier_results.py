"""A folder that an earlier run used is never taken up in silence."""

from tests.support.command import fisher_market


def test_stored_state_and_stale_files_are_pointed_out(tmp_path):
    market, out = tmp_path / "market.csv", tmp_path / "out"
    market.write_text("buyer,x,y,budget\na,3,1,2\nb,1,2,1\n")
    run = ("run", market, "--state", tmp_path / "state", "--processes", 1)
    assert "the limit of 1 round was" in fisher_market(*run, "--max-rounds", 1, "--json").stdout
    assert "resuming from the checkpoint after round 1" in fisher_market(*run, "--out", out).stderr
    assert "has already cleared" in fisher_market(*run).stderr

    solved = fisher_market("solve", market, "--out", out)
    assert "trace.csv belongs to an earlier result" in solved.stderr
    assert (out / "trace.csv").exists()
    assert "report.html in" in solved.stderr  # written anew
