"""The reader of a user's table, as a spreadsheet, a tracker or another code saves it."""
