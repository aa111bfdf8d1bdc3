"""The adversary's view and the scorer's questions, arranged for learning.

`traffic` sorts frames into kinds, and `payloads` reads messages of unknown types as numbers.
`questions` are what the adversary must answer. `blocks` holds each question back until the frames
that follow it have come, and then yields a `window`: some questions with the traffic around them,
and the ways to pair a question with a frame. `differences` compares the views of two twin runs.
"""
