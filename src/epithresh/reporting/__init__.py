"""Text, figures, HTML, LaTeX and JSON, made from result objects."""
