"""One cell or header as people write it: words, numbers, dates and ages."""
