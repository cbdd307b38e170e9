"""What a caller's type checker makes of the library."""

import subprocess
import sys

from tests.test_docs import BLOCK, PAGES, ROOT, text_of


def test_mypy_accepts_the_documented_uses_and_rejects_slips(tmp_path):
    """The client is checked strictly. The pages define functions without types, as users do."""
    scripts = []
    for number, page in enumerate(PAGES):
        blocks = [code for kind, code in BLOCK.findall(text_of(page)) if kind == "python"]
        scripts.append(tmp_path / f"{page.stem}_{number}.py")
        relaxed = "# mypy: allow-untyped-defs, allow-untyped-calls, allow-subclassing-any"
        scripts[-1].write_text("\n".join([relaxed, *blocks]), encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "tests/typed_client.py", *scripts]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
