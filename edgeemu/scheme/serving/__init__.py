"""What all stages that serve files share.

A `ServingStage` runs `setup`, and then `placement` and `delivery` once for each epoch. In `setup`
the base station stocks the files from the provider (`origin`). In `delivery` the `users` issue
the workload's requests, retry those that time out, and check the bytes of each reply. A subclass
supplies the cells.

Users log each request and its end as ground truth. From those facts and the frames, the
`ServingMeter` reports delivery, latency, the bytes on each class of link (`traffic`) and handovers
(`moving`). `tiers` tells meters and scorers which caches a request meets on its way up.
Where caches hide their hits, `revalidation` is the part of the node above them.
"""
