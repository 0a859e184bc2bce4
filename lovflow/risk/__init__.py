"""From a minimum to an impactor: its probability (section 5.2 of the paper), its hazard, and the account."""
