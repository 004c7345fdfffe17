"""Find the totals and subtotals among a table's rows, so that nothing is counted twice."""
