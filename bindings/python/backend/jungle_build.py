"""The build back end: maturin, with the C libraries and the headers added to the package."""

from __future__ import annotations

import json
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import maturin

Settings = Mapping[str, Any]

PACKAGE = Path("bindings/python/jungle_stm")

# For each Cargo package, its library and the names that it is installed under. A wheel cannot hold
# a symbolic link, so the name for the linker is a copy.
LIBRARIES = {
    "jungle-capi": ("libjungle_capi.so", ["libjungle_stm.so.1", "libjungle_stm.so"]),
    "jungle-preload": ("libjungle_preload.so", ["libjungle_preload.so"]),
}

# What a source distribution holds beside the members of the Cargo workspace.
SOURCES = ["Cargo.*", "LICENSE-*", "README.md", "pyproject.toml", "docs", "include"]


def _cargo(*arguments: str) -> str:
    if shutil.which("cargo") is None:
        raise SystemExit("error: building jungle-stm needs Rust; install it from https://rustup.rs")
    done = subprocess.run(["cargo", *arguments], stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"error: cargo {arguments[0]} failed; its messages are above")
    return done.stdout


def _profile(settings: Settings | None) -> str:
    """The Cargo profile that maturin is about to use."""
    words = " ".join(maturin.get_maturin_pep517_args(settings)).replace("=", " ").split()
    return words[words.index("--profile") + 1] if "--profile" in words[:-1] else "release"


def _build_library(package: str, name: str, profile: str) -> str:
    format_option = "--message-format=json-render-diagnostics"
    output = _cargo("build", "--locked", "--profile", profile, "-p", package, format_option)
    messages = [json.loads(line) for line in output.splitlines()]
    files: list[str] = [file for message in messages for file in message.get("filenames", [])]
    return next(file for file in files if Path(file).name == name)


def _add_c_files(settings: Settings | None) -> None:
    for folder in ("lib", "include"):
        shutil.rmtree(PACKAGE / folder, ignore_errors=True)
    shutil.copytree("include", PACKAGE / "include")
    (PACKAGE / "lib").mkdir()
    for package, (built_name, names) in LIBRARIES.items():
        library = _build_library(package, built_name, _profile(settings))
        for name in names:
            shutil.copy(library, PACKAGE / "lib" / name)


def prepare_metadata_for_build_wheel(
    metadata_directory: str, config_settings: Settings | None = None
) -> str:
    # This is pip's first call. Without Rust, maturin would fail to import its own installer.
    _cargo("--version")
    return maturin.prepare_metadata_for_build_wheel(metadata_directory, config_settings)


prepare_metadata_for_build_editable = prepare_metadata_for_build_wheel


def build_wheel(
    wheel_directory: str,
    config_settings: Settings | None = None,
    metadata_directory: str | None = None,
) -> str:
    _add_c_files(config_settings)
    return maturin.build_wheel(wheel_directory, config_settings, metadata_directory)


def build_editable(
    wheel_directory: str,
    config_settings: Settings | None = None,
    metadata_directory: str | None = None,
) -> str:
    _add_c_files(config_settings)
    return maturin.build_editable(wheel_directory, config_settings, metadata_directory)


def _without_build_products(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    path = Path(entry.name)
    is_added = path.parent.name == PACKAGE.name and path.name in ("lib", "include")
    is_cache = path.name in ("__pycache__", "target") or path.name.endswith(("_cache", ".so"))
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if is_added or is_cache else entry


def build_sdist(sdist_directory: str, config_settings: Settings | None = None) -> str:
    """Packs the whole workspace. Maturin would leave out the crates of the C libraries."""
    workspace = json.loads(_cargo("metadata", "--no-deps", "--format-version=1"))
    manifests = [Path(package["manifest_path"]) for package in workspace["packages"]]
    paths = [manifest.parent.relative_to(workspace["workspace_root"]) for manifest in manifests]
    paths += [path for pattern in SOURCES for path in Path().glob(pattern)]
    with tempfile.TemporaryDirectory() as folder:
        metadata = Path(folder, prepare_metadata_for_build_wheel(folder, config_settings))
        archive = Path(sdist_directory, f"{metadata.stem}.tar.gz")
        archive.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(archive, "w:gz", format=tarfile.PAX_FORMAT) as tar:
            members = [(metadata / "METADATA", Path("PKG-INFO"))]
            for source, name in members + [(path, path) for path in sorted(paths)]:
                tar.add(source, metadata.stem / name, filter=_without_build_products)
    return archive.name
