"""Rules for what issuers say outside the letter of CAP. `table.py` lists them all."""
