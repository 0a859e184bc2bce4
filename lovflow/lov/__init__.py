"""The Line Of Variations and its sampling."""
