"""The general form's compiled side: what the merged loop calls, and the certificate."""
