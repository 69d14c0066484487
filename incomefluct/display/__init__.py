"""Results for the eye: the terminal, tables for papers, figures and the page."""
