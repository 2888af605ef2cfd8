"""The steps between the caller's table and the analysed one. `pipeline` lists them in order."""
