"""What real radios do to pilots, found and undone. Only a frame that shows a symptom comes here."""
