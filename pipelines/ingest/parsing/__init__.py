"""From a source's text to typed fields: column names, dates and amounts."""
