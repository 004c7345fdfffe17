"""Parse single cells: text, numbers, periods and units of measure."""
