"""Figures for a page or a paper. Importing a module of this folder loads matplotlib."""
