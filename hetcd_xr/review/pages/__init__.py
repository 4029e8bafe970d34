"""Web pages: the report that is sent on, and the page on which a sample is judged."""
