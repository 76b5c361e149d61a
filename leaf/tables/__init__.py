"""The reader of users' tables, in steps.

files, reader   from bytes to rows of cells
finding         where the table starts and ends among those rows
units           what each column is measured in
stamps, times   which columns give the time, and the even steps that they make
numbers, blanks the values, and what stands in for those that are missing
joining         one table's series, on the steps of another
"""
