"""Reasons to doubt a result. A check reads the sample and the draws, and changes neither."""
