"""`check-deploy BINARY [WORD...]`. Runs under scripts/with-oracle."""

import signal
import sys
import tempfile
import textwrap
import traceback
from collections.abc import Callable
from pathlib import Path

from . import compose, farm, image, kubernetes, systemd, workflows
from .model import Deployment, make_secrets
from .support import CheckError

# It is given an empty folder.
Check = Callable[[Path], None]


def checks(binary: Path, scratch: Path) -> dict[str, Check]:
    secrets = make_secrets(scratch / "secrets")

    def started(read: Callable[[Path], Deployment]) -> Check:
        return lambda folder: farm.check(
            read(secrets), binary, secrets, folder, farm.local_results(binary, scratch)
        )

    return {
        "image files": lambda _: image.check(),
        "compose files": lambda _: compose.check(),
        "kubernetes files": lambda _: kubernetes.check(secrets),
        "systemd files": lambda folder: systemd.check(binary, folder),
        "workflow files": lambda _: workflows.check(),
        "shell files": lambda _: workflows.check_deploy_scripts(),
        "local run": lambda _: farm.check_local(farm.local_results(binary, scratch)),
        "compose run": started(compose.deployment),
        "kubernetes run": started(kubernetes.deployment),
        "systemd run": started(systemd.deployment),
    }


def passes(name: str, check: Check, folder: Path) -> bool:
    try:
        check(folder)
    except Exception as error:
        reason = str(error) if isinstance(error, CheckError) else traceback.format_exc(-2)
        print(f"FAILED: {name}\n{textwrap.indent(reason.rstrip(), '    ')}", flush=True)
        return False
    print(f"ok: {name}", flush=True)
    return True


def main(binary: str, *words: str) -> int:
    # Unwinding ends the processes that a check has started.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    with tempfile.TemporaryDirectory(prefix="utgrid-deploy-") as scratch:
        results = [
            passes(name, check, Path(tempfile.mkdtemp(dir=scratch)))
            for name, check in checks(Path(binary).resolve(), Path(scratch)).items()
            if not words or any(word in name for word in words)
        ]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
