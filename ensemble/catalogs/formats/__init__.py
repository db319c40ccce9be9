"""One reader for each file format. All give named columns, in blocks of rows."""
