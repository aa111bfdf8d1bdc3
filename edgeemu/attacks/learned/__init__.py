"""An attack that knows no protocol: it learns a stage's leak from emulations of its own.

The scorer asks questions such as "a request was made at this time; which file was it for?", and
never says which frames belong to that request. The adversary prepares in four steps:

1. `rehearsals` emulates the public scenario under the adversary's own seeds, where it knows the
   secrets. It also runs twins, which share all coins and times and differ only in the secrets.
   Wherever two twins' views differ, a secret shows.
2. `features` lists what can be read from the frames around a question, and keeps what goes with
   the secret under more than one seed.
3. `training` fits a guesser to those features, and a prior that sees no frames.
4. `attack` answers the real run's questions with both. `view` holds the frames and questions in
   the form that all these steps read.

`scorer` grades the answers. A learner that fails proves nothing, since a cleverer attack may read
what it could not. So it upholds a claim only where the twins' views are equal, and only if it
heard all the traffic that the claim is about (`coverage`).
"""
