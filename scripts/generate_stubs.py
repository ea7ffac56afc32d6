"""Generate the Python stubs of proto/ into market_wire/v1, or with --check say whether those are current.

Run it with `make stubs`, which uses an old generator: stubs refuse any runtime older than their generator.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = ROOT / "market_wire" / "v1"
HEADER = '"""Generated from proto/ by `make stubs`. Do not edit."""\n'


def generate() -> dict[str, str]:
    protos = sorted(str(path.relative_to(ROOT / "proto")) for path in (ROOT / "proto").rglob("*.proto"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--{kind}_out={folder}" for kind in ("python", "mypy", "grpc_python")]
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *protos]
        subprocess.run(command, cwd=ROOT / "proto", env=environment, check=True)
        texts = {path.name: path.read_text() for path in Path(folder, "fisher_market", "v1").iterdir()}
    # The protobuf package is fisher_market.v1, but the Python modules live below the node packages.
    module = re.compile(r"fisher_market\.v1(?= import|\.\w+_pb2)")
    return {"__init__.py": HEADER} | {
        name: module.sub("market_wire.v1", text)
        for name, text in texts.items()
        if not name.endswith("_grpc.py") or "Servicer" in text
    }


def main() -> None:
    wanted = generate()
    present = {path.name: path.read_text() for path in TARGET.glob("*.py*")}
    if "--check" in sys.argv:
        stale = sorted(name for name in wanted.keys() | present.keys() if wanted.get(name) != present.get(name))
        sys.exit(f"Out of date, so run `make stubs`: {', '.join(stale)}" if stale else 0)
    TARGET.mkdir(exist_ok=True)
    for name in present.keys() - wanted.keys():
        (TARGET / name).unlink()
    for name, text in wanted.items():
        (TARGET / name).write_text(text)


if __name__ == "__main__":
    main()
