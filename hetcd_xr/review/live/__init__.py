"""`review`: a result served to this machine's browser, where it is corrected and checked."""
