"""One module for each tab, whose `view` turns a request into cards."""
