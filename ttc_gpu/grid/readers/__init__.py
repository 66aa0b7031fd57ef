"""One reader a format. Each only parses: nothing in a case file is ever run."""
