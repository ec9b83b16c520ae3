"""Tables as text, however they were saved."""
