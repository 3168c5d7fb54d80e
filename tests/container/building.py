"""Builds and runs images with buildah, on a machine with no container engine or image registry."""

import json
import os
import platform
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
BASE = "localhost/stand-in-python:test"
OFFLINE_PIP = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/wheels"}
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
TIMEOUT = 1800


def call(*argv, attempts=1, **options):
    """The command's output. Downloads get several attempts, since mirrors drop connections."""
    for _ in range(attempts):
        done = subprocess.run(argv, capture_output=True, text=True, timeout=TIMEOUT, **options)
        if done.returncode == 0:
            return done.stdout.strip()
    raise AssertionError(f"{argv} failed:\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}")


def bootstrap_base(tarball: Path) -> None:
    """A minimal Debian with Python from this machine's apt sources, standing in for python:slim."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    sources = call(
        *("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main"),
        *("Created-By: Packages", "Origin: Debian", "Component: main"),
    )
    assert release in sources, "apt knows no Debian source: run `apt-get update`"
    transport = [
        f"--aptopt={line}"
        for line in call("apt-config", "dump", "--no-empty", "Acquire").splitlines()
        if line.lower().startswith(("acquire::http", "acquire::check-"))
    ]
    partial = tarball.with_suffix(".partial.tar")
    call(
        *("mmdebstrap", "--variant=minbase", "--include=python3-venv,python-is-python3"),
        *(*transport, '--aptopt=Acquire::Retries "5"', "--dpkgopt=force-unsafe-io"),
        *(release, partial, *sorted(set(sources.splitlines()))),
        stdin=subprocess.DEVNULL,
        attempts=3,
    )
    partial.rename(tarball)


def collect_wheels(folder: Path) -> None:
    """Everything that the image installs, and the build backend, by this machine's pip settings."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    call(
        *(sys.executable, "-m", "pip", "wheel", "--wheel-dir", folder),
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        attempts=3,
    )


@dataclass(frozen=True)
class Buildah:
    """buildah with all of its storage in one scratch folder."""

    folder: Path

    @property
    def argv(self):
        storage = ("--root", self.folder / "storage", "--runroot", self.folder / "run")
        return ("buildah", *storage, "--storage-driver", "vfs")

    @property
    def environment(self):
        """Without the caller's variables: proxies and pip settings must not reach a container."""
        return {"PATH": os.environ["PATH"], "BUILDAH_ISOLATION": "chroot", "TMPDIR": self.folder}

    def __call__(self, *arguments):
        return call(*self.argv, *arguments, env=self.environment, stdin=subprocess.DEVNULL)

    def import_base(self, tarball: Path) -> None:
        container = self("from", "scratch")
        self("add", container, tarball, "/")
        self("config", "--env", f"PATH={SYSTEM_PATH}", container)
        self("commit", "--rm", container, BASE)

    def configuration(self, container: str) -> dict:
        return json.loads(self("inspect", container))["OCIv1"]["config"]

    def run_offline(self, container, argv, user, volumes, variables):
        """`volumes` are (host folder, path inside, "ro" or "rw")."""
        options = [f"--volume={host}:{inside}:{mode}" for host, inside, mode in volumes]
        options += [f"--env={name}={value}" for name, value in variables.items()]
        run = (*self.argv, "run", f"--user={user}:{user}", *options, container, "--", *argv)
        return call("unshare", "--net", *run, env=self.environment, stdin=subprocess.DEVNULL)

    def run_read_only(self, container, argv, user, volumes, variables):
        """The same with a read-only root, /tmp included. `buildah run` has no such mode."""
        root = Path(self("mount", container))
        for _, inside, _ in volumes:
            (root / inside[1:]).mkdir(exist_ok=True)
        steps = [
            ["mount", "--bind", "-o", "ro", root, root],
            ["mount", "-t", "proc", "proc", root / "proc"],
            ["mount", "--bind", "/dev", root / "dev"],
            ["mount", "-t", "tmpfs", "shm", root / "dev" / "shm"],
            *(["mount", "--bind", "-o", mode, host, f"{root}{at}"] for host, at, mode in volumes),
            ["exec", "chroot", f"--userspec={user}:{user}", root, *argv],
        ]
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        environment = {"PATH": SYSTEM_PATH} | variables
        # The mounts end with the namespace, so that removing the store cannot reach through them.
        confined = ("unshare", "--mount", "--propagation=private", "--net")
        return call(*confined, "sh", "-c", script, env=environment, stdin=subprocess.DEVNULL)
