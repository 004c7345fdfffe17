"""From a table with a known layout to one value for each unit and year, and then a Panel."""
