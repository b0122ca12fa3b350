import pytest
import typer.main

from tailcap.cli.calibrate import app


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_every_calibration_takes_verbose(command, name):
    assert "--verbose" in command("calibrate", name, "--help").out


def test_verbose_prints_the_same(command, tmp_path):
    (tmp_path / "returns.csv").write_text(
        "a,b,c\n" + "".join(f"{t % 5},{t % 7 + t % 5},{t % 3 + t % 5}\n" for t in range(60))
    )
    plain, verbose = (command("calibrate", "factors", "returns.csv", *flag) for flag in ([], ["--verbose"]))
    assert (plain.status, "--verbose" in plain.out) == (0, False)
    assert verbose == plain
