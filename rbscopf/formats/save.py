"""Write any readable case as a folder, a workbook or a MATPOWER file."""

import os
from pathlib import Path

from rbscopf.case.case import Case
from rbscopf.errors import InputError
from rbscopf.formats.folder import write_folder
from rbscopf.formats.load import FILE_READERS
from rbscopf.formats.matpower_writer import matpower_text
from rbscopf.formats.text import write_files
from rbscopf.formats.workbook import case_workbook


def save_case(case: Case, target: str | os.PathLike[str]) -> list[str]:
    """Return what the target cannot hold."""
    path = Path(target).expanduser()
    lost: list[str] = []
    if path.suffix.lower() == ".m":
        text, lost = matpower_text(case, path.stem)
        write_files(path.parent, {path.name: text})
    elif path.suffix.lower() == ".xlsx":
        write_files(path.parent, {path.name: case_workbook(case)})
    elif path.suffix.lower() in (*FILE_READERS, ".csv", ".xls"):
        raise InputError(f"{path}: rbscopf does not write this format. Give a folder, a .xlsx or a .m file.")
    else:
        write_folder(case, path)
    return lost
