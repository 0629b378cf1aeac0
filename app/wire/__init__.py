"""How values are read off the wire. The layouts and the messages in `app.models` are both built from these."""
