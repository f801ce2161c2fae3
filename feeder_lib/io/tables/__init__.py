"""CSV files and workbooks, and networks filed in them."""
