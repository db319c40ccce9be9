"""The web page of a store. Python describes each view as plain data, and BokehJS draws it."""
