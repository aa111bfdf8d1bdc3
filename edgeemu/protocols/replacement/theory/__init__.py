"""What ordinary caches miss under independent requests.

`characteristic_time` predicts each file's misses under LRU and FIFO. The meter shows those beside
the measured hits, and an eavesdropper on the backhaul is granted them as its prior.
"""
