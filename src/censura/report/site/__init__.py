"""The one-page report of a whole site: a row and a small plot for each well and analyte."""
