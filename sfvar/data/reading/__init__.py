"""Reading files: CSV, spreadsheets, Stata and FRED's layouts."""
