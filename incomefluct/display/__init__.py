"""Shows results: in the terminal, as tables for papers, as figures, and as an HTML page."""
