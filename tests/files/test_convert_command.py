"""`convert`, and with it the MARKET argument that other commands share."""

import json
import os
import subprocess
import sys

from fisher_market.files import load_market
from tests.support.command import fisher_market


def test_a_table_from_standard_input_is_described_in_one_line():
    ascii_locale = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = fisher_market("convert", "-", input="Team;Item;Bid\n数据;x;1,5\n", env=ascii_locale)
    assert json.loads(done.stdout)["buyers"] == {"数据": {"budget": 1, "values": {"x": 1.5}}}
    assert done.stderr == (
        "Read standard input as rows (buyer from 'Team', good from 'Item', value from 'Bid', split at ';', "
        "decimal commas): 1 buyer ('数据'), 1 good ('x'), 1 value. Found no budgets or supplies, so each is 1.\n"
    )


def test_ambiguity_exits_2_and_the_options_settle_it(write, tmp_path):
    table, output = write("shop,x\n101,1\n205,2"), write("kept", "out.yaml")
    done = fisher_market("convert", table, output)
    assert (done.returncode, output.read_text()) == (2, "kept")
    assert "--names" in done.stderr
    done = fisher_market("convert", table, output, "--names", "--budgets", write("205,3\n101,4", "b.csv"))
    assert (done.returncode, done.stdout) == (0, "")
    assert load_market(output).budgets.tolist() == [4, 3]


def test_a_missing_file_exits_2(tmp_path):
    done = fisher_market("convert", tmp_path / "absent.json")
    assert done.returncode == 2
    assert "absent.json: cannot be read" in done.stderr


def test_loading_json_imports_nothing_heavy(write):
    script = "import sys, fisher_market.api.inputs as i; i.as_market(sys.argv[1]); print(*sys.modules)"
    path = write('{"buyers": {"a": {"values": {"x": 1}}}}', "m.json")
    modules = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert not {"scipy", "pandas", "yaml", "openpyxl", "charset_normalizer", "grpc"} & set(modules)


def test_a_name_that_the_output_cannot_encode_is_escaped(tmp_path):
    done = fisher_market("certs", tmp_path / "Σ", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, r"\u03a3" in done.stdout) == (0, True)


def test_a_good_process_refuses_a_market_without_goods(write):
    done = fisher_market("good", "--market", write('{"buyers": {}}', "m.json"))
    assert (done.returncode, "names no goods" in done.stderr) == (2, True)
