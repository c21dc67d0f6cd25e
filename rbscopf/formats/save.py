"""Write any readable case as a folder, a workbook or a MATPOWER file."""

import os
from pathlib import Path

from rbscopf.case.case import Case
from rbscopf.errors import InputError
from rbscopf.formats.folder import write_folder
from rbscopf.formats.load import FILE_READERS
from rbscopf.formats.matpower_writer import WRITTEN, matpower_text
from rbscopf.formats.text import write_file
from rbscopf.formats.workbook import CREATOR, case_workbook


def save_case(case: Case, target: str | os.PathLike[str]) -> list[str]:
    """Return what the target cannot hold."""
    path = Path(target).expanduser()
    lost: list[str] = []
    if path.suffix.lower() == ".m":
        text, lost = matpower_text(case, path.stem)
        write_file(path, text, WRITTEN.encode())
    elif path.suffix.lower() == ".xlsx":
        write_file(path, case_workbook(case), CREATOR.encode())
    elif path.suffix.lower() in (*FILE_READERS, ".csv", ".xls"):
        raise InputError(f"{path}: rbscopf does not write this format. Give a folder, a .xlsx or a .m file.")
    else:
        write_folder(case, path)
    return lost
