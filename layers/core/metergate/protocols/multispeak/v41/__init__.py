"""The types that MultiSpeak 4.1 shapes otherwise than 3.0."""
