"""Drawing results with Matplotlib."""
