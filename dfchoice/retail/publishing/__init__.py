"""Writing plans to folders: one plan, or one for each category of an export."""
