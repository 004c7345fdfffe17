"""Write the Excel workbook that decomposes the change between two forecasts into its causes."""

import io
from collections.abc import Mapping, Sequence

import pandas as pd
import xlsxwriter

from psqrnn.report.sheets import Book, Sheet, amount_format

MEANINGS = {
    "new actuals": "The new and revised years of history, at normal weather, against what was expected.",
    "weather": "New normal weather, revised weather data, and any change in the scenario's weather.",
    "economics": "New and revised values of the other drivers, past and assumed.",
    "blocks": "The change in the load blocks, each at its probability.",
    "refitting": "The model's new coefficients, and any change of the model or its settings.",
    "given values": "The change in the adjustment to given values.",
    "losses": "The change in the rate of losses. The other parts include losses at the old rate.",
    "series added or dropped": "The series that only one of the forecasts has.",
}


def revision_workbook(
    totals: Mapping[str, pd.DataFrame], title: str, unit: str, notes: Sequence[str]
) -> bytes:
    """Write each scenario's total by year: the old forecast, the parts of the revision, and the new one."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        sheet = Sheet(Book(workbook), "Revision", "What changed since the last forecast")
        sheet.paragraphs([title, *notes])
        sheet.leave_room_for_charts()
        for number, (scenario, table) in enumerate(totals.items()):
            caption, formats = f"Scenario {scenario}, in {unit}", [amount_format(table)] * table.shape[1]
            cells = sheet.table(caption, table.rename_axis("year"), formats)
            if number == 0:
                sheet.chart(cells, [1, table.shape[1]], unit)
                sheet.chart(cells, range(2, table.shape[1]), unit, stacked=True)
        sheet.definitions("The parts", [item for item in MEANINGS.items() if item[0] in table])
    return buffer.getvalue()
