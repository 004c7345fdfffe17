"""Run as a script: print a workbook's sheets as JSON.

The workbook library, calamine, can crash on a damaged file. Running it in a separate process turns the crash
into an error message. This script imports nothing from the package.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def sheets(path: str, max_cells: int, wanted: list[str]) -> list[dict[str, Any]]:
    """Each worksheet's name and rows; the rows are None once the workbook has passed `max_cells`.

    If the `wanted` names are all there, the other sheets are not parsed, and have no rows.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with Path(path).open("rb") as file:  # by content, whatever the extension says
        book = CalamineWorkbook.from_filelike(file)
    titles = {name.strip() for name in book.sheet_names}
    chosen = set(wanted) if wanted and titles >= set(wanted) else titles
    found = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and about.name.strip() not in chosen:
            found.append({"name": about.name, "visible": False, "rows": [], "merged": []})
        elif about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            bottom, right = sheet.end or (0, 0)
            max_cells -= (bottom + 1) * (right + 1)
            rows = None if max_cells < 0 else sheet.to_python(skip_empty_area=False) if sheet.end else []
            merged = getattr(sheet, "merged_cell_ranges", None) or []
            visible = about.visible == SheetVisibleEnum.Visible
            found.append({"name": about.name, "visible": visible, "rows": rows, "merged": merged})
    return found


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system can cap memory
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    sys.stdout.write(json.dumps(sheets(sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])), default=str))
