"""`review.html`: the labels in doubt of a whole study, from excerpts of its reports."""
