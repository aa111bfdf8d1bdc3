"""Names the file behind each reply from the reply's length.

The `scorer` grants what anyone could crawl or guess: each file's length on the tapped link, after
padding, and the files' popularity. From those, `tables` works out the likeliest file for each
length, and the `attack` looks every reply up. Each reply is judged alone.

On logged lengths a file has many. The scorer then grants what each of two `halves` of the log
teaches, the attack guesses with both, and only the guess from the other half counts.
"""
