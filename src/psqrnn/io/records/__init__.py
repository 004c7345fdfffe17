"""Turn a table with a known layout into one value for each series and year, and then into a Panel."""
