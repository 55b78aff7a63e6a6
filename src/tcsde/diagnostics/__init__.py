"""What a reader should know of a result, as one kind of record, and the notes that are made from it."""
