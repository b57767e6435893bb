"""Tables, comparisons, plots and the HTML report."""
