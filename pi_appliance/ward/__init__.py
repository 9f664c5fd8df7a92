"""Many beds on one page, and the repeater: a second program, fed by the broker."""
