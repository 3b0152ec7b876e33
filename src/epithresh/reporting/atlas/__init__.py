"""The atlas of countries: its result, its page and its folder."""
