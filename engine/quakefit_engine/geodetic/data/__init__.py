"""Data types: each turns a table and the options of a job into a DataSet."""
