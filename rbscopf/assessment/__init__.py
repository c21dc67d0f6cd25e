"""Judge a dispatch, apart from how it was found."""
