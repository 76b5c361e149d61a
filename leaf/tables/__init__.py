"""Reading the tables that users really have: one reader, and a layer for each problem."""
