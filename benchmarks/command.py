"""The installed `dsopc` command, run as a user would run it."""

import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path


def executable() -> str:
    # This interpreter's own copy comes first, since its environment need not be activated.
    return shutil.which("dsopc", path=sysconfig.get_path("scripts")) or "dsopc"


def generated_source(spec: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([executable(), "compile", str(spec), "-o", folder], check=True, stdout=subprocess.DEVNULL)
        (module,) = Path(folder).glob("*.py")
        return module.read_text(encoding="utf-8")
