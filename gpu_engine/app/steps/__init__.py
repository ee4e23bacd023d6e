"""Each module is a tab of the page, with its `panel` and the function that serves it."""
