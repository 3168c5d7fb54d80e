"""The one migration: brings what earlier releases stored to format 2, as it is read."""
