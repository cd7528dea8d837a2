"""A polytope as a spreadsheet's table: a row `a1 .. an b` for each constraint `a.x <= b`."""
