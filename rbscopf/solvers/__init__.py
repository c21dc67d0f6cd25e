"""The warm HiGHS master, its cuts and the loop that adds them."""
