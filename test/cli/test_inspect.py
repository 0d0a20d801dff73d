import json
import re

import pytest

from gnss_attitude.cli.main import main

# Where RTKLIB, which made the counts in each SOURCE.md, misses epochs that the file holds.
MORE_THAN_RTKLIB = {
    "test_novatel_raw.txt": 17,  # RANGEA logs inside a logger's own lines
}


def inspect(capsys, path):
    assert main(["inspect", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_log_has_the_epochs_that_its_source_states(data, capsys):
    checked = 0
    for source in data.glob("formats/*/SOURCE.md"):
        for name, facts in re.findall(r"^- `(?:.*/)?([^`]+)`.*\n((?:  .*\n)+)", source.read_text(), re.MULTILINE):
            stated = dict(re.findall(r"- (\w+): (.*)", facts))
            if "epochs" not in stated:
                continue
            found = inspect(capsys, source.parent / name)
            assert found["epochs"] == MORE_THAN_RTKLIB.get(name, int(stated["epochs"])), name
            if found["format"] == "rinex" and found["epochs"]:
                assert found["signals"] == {s[0]: sorted(s[2:].split(",")) for s in stated["signals"].split()}, name
            checked += 1
    assert checked >= 48


def test_a_navigation_file(data, capsys):
    found = inspect(capsys, data / "formats/rinex-navsolutions/KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    assert (found["version"], found["compression"], found["epochs"]) == ("4.00", ["gzip"], 0)
    assert found["ephemerides"] == {"C": 36, "E": 108, "G": 30, "J": 1, "R": 24}
    assert found["skipped"] == {"unused_navigation": 158 + 6}  # SBAS orbits; ionosphere and time offsets


def test_a_bag(data, tmp_path, capsys):
    folder = data / "sim-canyon"
    files = [folder / name for name in ("rig.yaml", "rear.obs.gz", "front.obs.gz", "left.obs.gz")]
    assert main(["convert", *map(str, files), f"--nav={folder}/orbits.nav.gz", f"--output={tmp_path}/bag"]) == 0
    found, left = inspect(capsys, tmp_path / "bag"), inspect(capsys, files[3])
    assert (found["format"], found["epochs"], found["ephemerides"]) == ("bag", 800, {"G": 6})
    assert found["antennas"]["/gnss/left/observations"] == left["antennas"]["main"]
    assert found.keys() == left.keys()


def test_text_for_people_shows_no_control_codes(data, tmp_path, capsys):
    raw = (data / "formats/rinex-navsolutions/DUTH0630.22O").read_bytes()
    (tmp_path / "a").write_bytes(raw.replace(b"LEICA GRX", b"\x1b[2JA GRX")[:-100])
    assert main(["inspect", str(tmp_path / "a")]) == 0
    text = capsys.readouterr().out
    for expected in "rinex 3.02", "?[2JA GRX", "G: 1C 2W on ", "from 2022-03-04T00:00:00.000", "cut off":
        assert expected in text


@pytest.mark.parametrize("content", [b"", b"$GPGGA,1*00\r\n" * 9, bytes(range(256)) * 9])
def test_an_unknown_file_gets_one_line(tmp_path, capsys, content):
    (tmp_path / "a").write_bytes(content)
    assert main(["inspect", str(tmp_path / "a")]) == 2
    assert re.fullmatch(f"gnss-attitude inspect: {re.escape(str(tmp_path))}/a: .+\n", capsys.readouterr().err)
