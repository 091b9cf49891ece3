"""Writing a stored folder: one study, any number of algorithms, one process at a time."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from jaxgrid.errors import InputError, warn
from jaxgrid.runs.exports import EXPORTS, write_exports
from jaxgrid.runs.files import block_path, read_block, stored_blocks, write_block, write_file
from jaxgrid.runs.job import Job
from jaxgrid.runs.loading import read_search
from jaxgrid.runs.manifest import MANIFEST, Manifest, StoredSearch, read_manifest
from jaxgrid.runs.provenance import describe, differences, new_session, problem_differences
from jaxgrid.runs.result import Result

SAVE_INTERVAL = 5.0
"""Seconds between updates of the times in the manifest."""


class Store:
    """A folder that this process has locked, and found to hold the right study."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self.manifest = manifest

    def adopt(self, job: Job) -> Job:
        """The job in blocks of the stored size, which another machine may have chosen."""
        return replace(job, block=self.manifest.searches[job.name].block)

    def read(self, job: Job, block: int) -> np.ndarray | None:
        path = block_path(self.folder, job.name, block)
        if not path.exists():
            return None
        runs = range(block * job.block, (block + 1) * job.block)
        rows = read_block(path, self.manifest.searches[job.name].id, runs)
        if rows is None:
            warn(f"{path} is damaged: computing it again")
        return rows

    def write(self, job: Job, block: int, rows: np.ndarray) -> None:
        search = self.manifest.searches[job.name]
        write_block(block_path(self.folder, job.name, block), rows, search.id)

    def begin_session(self, job: Job, client: Any) -> None:
        sessions, session = self.manifest.searches[job.name].sessions, new_session(client)
        if sessions and (change := next(differences(sessions[-1].versions, session.versions), "")):
            message = f"{self.folder} was begun with other versions ({change}): runs may differ"
            warn(message)
        sessions.append(session)
        self.manifest.save(self.folder)

    def note_times(self, job: Job, compile_seconds: float, run_seconds: float) -> None:
        """Saved now and then, so that a session that is killed has lost little of its count."""
        session = self.manifest.searches[job.name].sessions[-1]
        due = run_seconds // SAVE_INTERVAL > session.run_seconds // SAVE_INTERVAL
        session.compile_seconds, session.run_seconds = compile_seconds, run_seconds
        if due:
            self.manifest.save(self.folder)

    def export(self, results: list[Result]) -> None:
        """Rewrite the files that people take away, for all the runs in the folder."""
        self.manifest.save(self.folder)
        at_hand, problem = {result.algorithm: result for result in results}, results[0].problem
        stored = [
            at_hand[name]
            if name in at_hand and at_hand[name].seeds == search.seeds
            else read_search(self.folder, self.manifest, name, problem)
            for name, search in self.manifest.searches.items()
        ]
        write_exports(self.folder, [result for result in stored if result is not None])


@contextmanager
def open_store(out: str | PathLike[str], jobs: list[Job], seeds: int) -> Iterator[Store]:
    """Lock the folder and enter the jobs in its manifest. A refusal leaves it untouched."""
    if not isinstance(out, str | PathLike) or not str(out):
        raise InputError(f"out must be the path of a folder, not {out!r:.60}")
    folder = Path(out).expanduser()
    new, case = describe(jobs[0].problem)
    lock = filelock.FileLock(folder / ".lock")
    try:
        _manifest_for(folder, new, jobs)  # before even the lock's file is made
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another process is writing to {folder}: wait for it to end") from None
    except OSError as error:
        raise InputError(f"cannot store runs in {folder}: {error.strerror}") from None
    try:
        manifest = _manifest_for(folder, new, jobs)
        _enter(folder, manifest, jobs, seeds, new)
        if new.case is not None:
            write_file(folder / new.case.file, case)
        yield Store(folder, manifest)
    finally:
        lock.release()


def _manifest_for(folder: Path, new: Manifest, jobs: list[Job]) -> Manifest:
    """The folder's own manifest if the jobs belong in it, or `new` if it has none."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot store runs in {folder}: it is a file, not a folder")
    if not (folder / MANIFEST).exists():
        for name in ("blocks", *EXPORTS, *([new.case.file] if new.case else [])):
            if (folder / name).exists():
                raise InputError(f"{folder} has a {name} but no {MANIFEST}: choose another folder")
        return new

    stored = read_manifest(folder)
    for difference in problem_differences(stored, new):
        raise InputError(
            f"{folder} holds a different study ({stored.problem.name}): {difference}; "
            "choose another folder"
        )
    for job in jobs:
        if not stored_blocks(folder, job.name):
            stored.searches.pop(job.name, None)  # a search that never began stands in no one's way
        elif job.name in stored.searches:
            for difference in differences(stored.searches[job.name].settings, job.describe()):
                raise InputError(
                    f"{folder} holds a different search with {job.name}: {difference}; "
                    "choose another folder"
                )
    return stored


def _enter(folder: Path, manifest: Manifest, jobs: list[Job], seeds: int, new: Manifest) -> None:
    manifest.case, manifest.study = new.case, new.study
    for job in jobs:
        fresh = StoredSearch(
            id=uuid.uuid4().hex, settings=job.describe(), seeds=seeds, block=job.block
        )
        search = manifest.searches.setdefault(job.name, fresh)
        search.seeds = max(search.seeds, seeds)
    manifest.save(folder)
