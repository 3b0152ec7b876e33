"""What each result has to say, as blocks that any of the renderers can show."""
