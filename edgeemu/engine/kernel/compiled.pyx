# cython: language_level=3, binding=False, auto_pickle=False
# cython: boundscheck=False, wraparound=False, cdivision=True
"""The kernel in Cython. Read `plain.py` first: this does the same, method for method.

It handles the common values itself, and hands every other one to the Python code that the plain
kernel uses. So the two agree on odd input, and fail in the same words. C structs hold no Python
references, so the garbage collector sees everything and no count is kept by hand.
"""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_GET_SIZE
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.method cimport PyMethod_Check, PyMethod_GET_FUNCTION, PyMethod_GET_SELF
from cpython.object cimport PyObject
from libc.stdint cimport UINT32_MAX, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from collections import defaultdict
from inspect import getattr_static, ismemberdescriptor

import numpy as np

from edgeemu.engine import addresses, encoding, events, frame_codes, links, messages, record
from edgeemu.engine.kernel import checks, requests

cdef extern from "Python.h":
    """
    #define READ_SLOT(slot, owner) Py_TYPE(slot)->tp_descr_get(slot, owner, NULL)
    """
    int PyByteArray_Resize(object, Py_ssize_t) except -1
    object read_slot "READ_SLOT"(object slot, object owner)
    const char* EDGEEMU_SOURCE_HASH  # the build defines it

SOURCE_HASH = EDGEEMU_SOURCE_HASH.decode("ascii")

cdef int64_t NEVER = links.NEVER
cdef int64_t ALL_CELLS = addresses.ALL_CELLS
cdef int64_t BS = addresses.BS
cdef int64_t CELL = addresses.CELL
cdef int64_t USER = addresses.USER
cdef int64_t ADDRESSES = checks.ADDRESSES
cdef int64_t MAX_FRAME = checks.MAX_FRAME
cdef int64_t MAX_OMITTED = checks.MAX_OMITTED
cdef int64_t TIMER_ORDER = events.TIMER_ORDER
cdef int64_t FEED_ORDER = events.FEED_ORDER
cdef int64_t NO_CAUSE = events.NO_CAUSE
cdef int COUNTER_BITS = events.COUNTER_BITS
cdef int COUNT_BITS = requests.COUNT_BITS
cdef int TIMER = events.TIMER
cdef int FEED = events.FEED
cdef int LOST = frame_codes.LOST
cdef int BYTES_LIKE_A_FRAME = record.BYTES_LIKE_A_FRAME
cdef object Event = events.Event
cdef object NumpyInt = np.int64


# Values

cdef enum Type:
    INT, FLOAT, BYTES, BOOL, OTHER

cdef dict TYPES = {int: INT, float: FLOAT, bytes: BYTES, bool: BOOL}


cdef inline int read_int(object value, int64_t* number) except -1:
    """Whether `value` is a common integer that fits, which is then in `number`."""
    cdef int overflow = 0
    if type(value) is not int and type(value) is not NumpyInt:
        return False
    number[0] = PyLong_AsLongLongAndOverflow(value, &overflow)
    return not overflow


cdef inline int64_t read_address(object value) except -1:
    cdef int64_t address = 0
    if read_int(value, &address) and 0 <= address < ADDRESSES:
        return address
    return checks.checked_address(value)


cdef inline int append(bytearray buffer, const void* data, Py_ssize_t size) except -1:
    cdef Py_ssize_t used = PyByteArray_GET_SIZE(buffer)
    PyByteArray_Resize(buffer, used + size)
    memcpy(PyByteArray_AS_STRING(buffer) + used, data, size)
    return 0


cdef void* resized(void* memory, size_t size) except NULL:
    memory = PyMem_Realloc(memory, size)
    if memory == NULL:
        raise MemoryError
    return memory


# The draws of `Dice.uniform`

cdef inline uint64_t mix(uint64_t x, uint64_t counter) noexcept:
    x += (counter + 1) * 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline double uniform(uint64_t x) noexcept:
    return <double>(x >> 11) / <double>(1ULL << 53)


# The encoder of `encoding.py`

cdef enum Marker:
    FALSE = 0xC2
    TRUE = 0xC3
    BIN32 = 0xC6
    FLOAT64 = 0xCB
    INT64 = 0xD3
    ARRAY32 = 0xDD


cdef inline void put_word(uint8_t* target, uint32_t word) noexcept:
    """Four bytes, the highest first. A compiler makes one store of them."""
    target[0] = word >> 24
    target[1] = word >> 16
    target[2] = word >> 8
    target[3] = word


@cython.final
cdef class Shape:
    """The fields of one type of message or fact."""

    cdef tuple names
    cdef tuple slots  # their descriptors, or None if the class has its own way to read one
    cdef bytes types
    # Of a message:
    cdef int code
    cdef int lane
    cdef bytes header
    cdef tuple keys
    cdef tuple fields
    # Of a fact:
    cdef object log
    cdef bytearray rows

    cdef name_fields(self, object kind, tuple names):
        self.names = names
        slots = tuple([getattr_static(kind, name, None) for name in names])
        is_plain = kind.__getattribute__ is object.__getattribute__
        self.slots = slots if is_plain and all(map(ismemberdescriptor, slots)) else None

    cdef inline object read(self, object owner, Py_ssize_t place):
        """A field's value, which spares the search for its name."""
        if self.slots is None:
            return getattr(owner, self.names[place])
        return read_slot(self.slots[place], owner)


@cython.final
cdef class Encoder:
    cdef dict shapes
    cdef uint8_t* data
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity

    def __cinit__(self):
        self.shapes = {}

    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef Shape shape_of(self, object message):
        cdef Shape shape = <Shape>self.shapes.get(type(message))
        if shape is None:
            codec = messages.CODECS[type(message)]
            shape = Shape()
            shape.code = codec.code
            shape.lane = codec.lane
            shape.header, shape.fields = encoding.layout_of(type(message))
            shape.name_fields(type(message), tuple([field.name for field in shape.fields]))
            shape.keys = tuple([field.key for field in shape.fields])
            shape.types = bytes([TYPES.get(field.type, OTHER) for field in shape.fields])
            self.shapes[type(message)] = shape
        return shape

    cdef bytes encode(self, Shape shape, object message):
        cdef Py_ssize_t place, start
        self.size = 0
        self.put_bytes(shape.header)
        for place in range(len(shape.names)):
            self.put_bytes(<bytes>shape.keys[place])
            start = self.size
            if not self.put_value(shape.read(message, place), <Type>shape.types[place]):
                self.size = start
                self.put_bytes(encoding.pack_field(message, shape.fields[place]))
        return PyBytes_FromStringAndSize(<char*>self.data, self.size)

    cdef int put_value(self, object value, Type declared) except -1:
        """Whether it was a common value, and so was written."""
        if declared == BOOL and (value is True or value is False):
            return self.put_marked(TRUE if value is True else FALSE, 0, 0)
        if declared != OTHER or type(value) is not list:
            return self.put_scalar(value, declared)
        self.put_marked(ARRAY32, len(<list>value), 4)
        for item in <list>value:
            if not self.put_scalar(item, OTHER):
                return False
        return True

    cdef int put_scalar(self, object value, Type declared) except -1:
        cdef int64_t number = 0
        cdef double real
        if declared in (INT, OTHER) and read_int(value, &number):
            return self.put_marked(INT64, number, 8)
        if declared in (BYTES, OTHER) and type(value) is bytes:
            self.put_marked(BIN32, PyBytes_GET_SIZE(value), 4)
            return self.put_bytes(<bytes>value)
        if declared in (FLOAT, OTHER) and type(value) is float:
            real = PyFloat_AS_DOUBLE(value)
            memcpy(&number, &real, 8)
            return self.put_marked(FLOAT64, number, 8)
        return False

    cdef inline int put_marked(self, uint8_t marker, uint64_t number, int width) except -1:
        cdef uint8_t* target = self.reserve(1 + width)
        target[0] = marker
        if width == 8:
            put_word(target + 1, number >> 32)
        if width:
            put_word(target + width - 3, number)
        return True

    cdef inline int put_bytes(self, bytes data) except -1:
        cdef Py_ssize_t size = PyBytes_GET_SIZE(data)
        memcpy(self.reserve(size), PyBytes_AS_STRING(data), size)
        return True

    cdef inline uint8_t* reserve(self, Py_ssize_t size) except NULL:
        if self.size + size >= self.capacity:
            self.data = <uint8_t*>resized(self.data, 2 * (self.size + size) + 1)
            self.capacity = 2 * (self.size + size) + 1
        self.size += size
        return self.data + self.size - size


# The queue of events

cdef struct Entry:  # an `Event`, with its payload's place in a list
    int64_t due
    int64_t order
    int64_t request
    int64_t depth
    int32_t receiver
    int32_t code
    Py_ssize_t place


cdef inline bint before(const Entry* one, const Entry* other) noexcept:
    return (one.due < other.due) | ((one.due == other.due) & (one.order < other.order))


cdef enum:
    BUCKETS = 8
    FURTHEST_INSERTION = 16


cdef struct Bucket:  # a sorted ring of events that have one code
    Entry* ring
    size_t capacity  # a power of two
    size_t start  # both only rise, and count round the ring
    size_t stop
    int32_t code


cdef inline Entry* at(const Bucket* bucket, size_t position) noexcept:
    return &bucket.ring[position & (bucket.capacity - 1)]


cdef int widen(Bucket* bucket) except -1:
    """Doubles a full ring. With the same entries in both halves, each position keeps its own."""
    cdef size_t capacity = max(1, 2 * bucket.capacity)
    bucket.ring = <Entry*>resized(bucket.ring, capacity * sizeof(Entry))
    memcpy(bucket.ring + bucket.capacity, bucket.ring, bucket.capacity * sizeof(Entry))
    bucket.capacity = capacity
    return 0


cdef inline int insert(Bucket* bucket, const Entry* entry) except -1:
    """Whether the entry belongs near the bucket's end, and so was put there."""
    cdef size_t hole = bucket.stop
    cdef size_t count = bucket.stop - bucket.start
    if count > FURTHEST_INSERTION and before(entry, at(bucket, hole - FURTHEST_INSERTION)):
        return False
    if count == bucket.capacity:
        widen(bucket)
    while hole > bucket.start and before(entry, at(bucket, hole - 1)):
        at(bucket, hole)[0] = at(bucket, hole - 1)[0]
        hole -= 1
    at(bucket, hole)[0] = entry[0]
    bucket.stop += 1
    return True


@cython.final
cdef class Queue:
    """A few sorted buckets, and a binary heap for the events that fit none of them.

    Frames of one type on one class of link take about equally long, so they come nearly in order.
    """

    cdef Bucket[BUCKETS] buckets
    cdef int used  # the later buckets are empty
    cdef Entry* heap
    cdef Py_ssize_t heaped
    cdef Py_ssize_t size
    cdef Py_ssize_t capacity  # of `heap` and `places`
    cdef list payloads
    cdef Py_ssize_t* places  # from `size` on: those in `payloads` that are vacant

    def __cinit__(self):
        self.payloads = []

    def __dealloc__(self):
        for number in range(BUCKETS):
            PyMem_Free(self.buckets[number].ring)
        PyMem_Free(self.heap)
        PyMem_Free(self.places)

    cdef int push(self, Entry entry, object payload) except -1:
        cdef Py_ssize_t wider = 2 * self.size + 1
        if self.size == self.capacity:
            self.heap = <Entry*>resized(self.heap, wider * sizeof(Entry))
            self.places = <Py_ssize_t*>resized(self.places, wider * sizeof(Py_ssize_t))
            self.capacity = wider
        if self.size == len(self.payloads):
            self.payloads.append(None)
            self.places[self.size] = self.size
        entry.place = self.places[self.size]
        cdef Bucket* bucket = self.bucket_for(entry.code)
        if bucket == NULL or not insert(bucket, &entry):
            self.heaped += 1
            self.rise(self.heaped - 1, entry)
        self.payloads[entry.place] = payload
        self.size += 1
        return 0

    cdef inline Bucket* bucket_for(self, int32_t code) noexcept:
        """The bucket that has this code, or else an empty one, or else NULL."""
        cdef int number
        for number in range(self.used):
            if self.buckets[number].code == code:
                return &self.buckets[number]
        for number in range(BUCKETS):
            if self.buckets[number].start == self.buckets[number].stop:
                self.buckets[number].code = code
                self.used = max(self.used, number + 1)
                return &self.buckets[number]
        return NULL

    cdef inline Entry* first(self, Bucket** source) noexcept:
        """The earliest entry, or NULL. `source` gets its bucket, or NULL for the heap."""
        cdef Entry* earliest = self.heap if self.heaped else NULL
        cdef Bucket* bucket
        cdef int number
        source[0] = NULL
        for number in range(self.used):
            bucket = &self.buckets[number]
            if bucket.start == bucket.stop:
                continue
            if earliest == NULL or before(at(bucket, bucket.start), earliest):
                earliest = at(bucket, bucket.start)
                source[0] = bucket
        return earliest

    cdef object pop(self, Bucket* source):
        """Removes the entry that `first` found, and returns its payload."""
        cdef Py_ssize_t vacated
        if source == NULL:
            vacated = self.heap[0].place
            self.sink()
        else:
            vacated = at(source, source.start).place
            source.start += 1
        self.size -= 1
        self.places[self.size] = vacated
        payload = self.payloads[vacated]
        self.payloads[vacated] = None
        return payload

    cdef inline void sink(self) noexcept:
        """Fills the hole at the top of the heap."""
        cdef Py_ssize_t hole = 0
        cdef Py_ssize_t child = 1
        self.heaped -= 1
        while child < self.heaped:
            child += child + 1 < self.heaped and before(&self.heap[child + 1], &self.heap[child])
            self.heap[hole] = self.heap[child]
            hole = child
            child = 2 * hole + 1
        self.rise(hole, self.heap[self.heaped])

    cdef inline void rise(self, Py_ssize_t hole, Entry entry) noexcept:
        while hole and before(&entry, &self.heap[(hole - 1) // 2]):
            self.heap[hole] = self.heap[(hole - 1) // 2]
            hole = (hole - 1) // 2
        self.heap[hole] = entry


cdef object as_event(const Entry* e, object payload):
    return Event(e.due, e.order, e.receiver, e.code, payload, e.request, e.depth)


# The table of links

cdef struct Spec:  # a `LinkClass`
    int64_t latency
    int64_t jitter
    double loss
    double ns_per_byte


cdef struct Link:
    uint64_t key  # 0 in an empty slot
    int64_t free
    int64_t* counter
    Spec spec
    int32_t home
    uint8_t code
    uint8_t faulty


cdef enum:
    SENDER_SHIFT = 32
    FEWEST_SLOTS = 64
    HEADER_FIELDS = 9
    FACT_HEAD = 4  # a fact's row starts with the step, the time, the node and the request
    WIDEST_FACT = 512


cdef inline uint64_t link_key(uint64_t sender, uint64_t receiver, int lane) noexcept:
    return (sender << SENDER_SHIFT) | (receiver << 2) | (lane << 1) | 1


@cython.final
cdef class Links:
    """A hash table with linear probing, at most half full."""

    cdef Link* slots
    cdef size_t capacity  # a power of two
    cdef size_t count

    def __cinit__(self, size_t capacity=FEWEST_SLOTS):
        self.slots = <Link*>PyMem_Calloc(capacity, sizeof(Link))
        if self.slots == NULL:
            raise MemoryError
        self.capacity = capacity

    def __dealloc__(self):
        PyMem_Free(self.slots)

    cdef inline Link* find(self, uint64_t key) noexcept:
        """The link's slot, or the empty one where it belongs."""
        cdef size_t slot = mix(key, 0) & (self.capacity - 1)
        while self.slots[slot].key and self.slots[slot].key != key:
            slot = (slot + 1) & (self.capacity - 1)
        return &self.slots[slot]

    cdef Links without(self, size_t capacity, int64_t idle_at, int64_t first, int64_t stop):
        """A new table, less the links from senders `first` to `stop` that are idle at a time."""
        cdef Links kept = Links(capacity)
        cdef Link link
        for link in self.slots[:self.capacity]:
            if link.key and not (link.free <= idle_at and sent_by(&link, first, stop)):
                kept.find(link.key)[0] = link
                kept.count += 1
        return kept


cdef inline bint sent_by(const Link* link, int64_t first, int64_t stop) noexcept:
    return link.key != 0 and first <= <int64_t>(link.key >> SENDER_SHIFT) < stop


# The kernel

@cython.final
cdef class Kernel:
    """One host's clock, events and links."""

    name = "compiled"

    cdef public object node
    cdef public int64_t now
    cdef public int64_t step
    cdef public int64_t request
    cdef public int64_t cause
    cdef public int64_t depth
    cdef readonly object outboxes
    cdef object host
    cdef int32_t index
    cdef object network
    cdef uint64_t jitter_key
    cdef uint64_t loss_key
    cdef object record
    cdef bytearray headers
    cdef bytearray payloads
    cdef dict facts
    cdef Encoder encoder
    cdef Queue queue
    cdef int64_t timers
    cdef Entry longest
    cdef object longest_action
    cdef int64_t* bounds  # the start and stop of each table's block
    cdef list tables
    cdef Links links
    cdef size_t links_kept
    cdef size_t link_limit
    cdef dict counters  # keeps alive the arrays that links point into

    def __cinit__(self, host, network, record, size_t links_kept):
        self.request = -1
        self.cause = NO_CAUSE
        self.outboxes = defaultdict(list)
        self.host = host
        self.index = host.index
        self.network = network
        self.jitter_key = network.jitter_dice.key
        self.loss_key = network.loss_dice.key
        self.record = record
        self.take_buffers()
        self.encoder = Encoder()
        self.queue = Queue()
        self.tables = []
        self.links = Links()
        self.links_kept = links_kept
        self.link_limit = links_kept
        self.counters = {}

    def __dealloc__(self):
        PyMem_Free(self.bounds)

    cdef take_buffers(self):
        self.headers = self.record.headers
        self.payloads = self.record.payloads
        self.facts = {}

    def encode(self, message):
        return self.encoder.encode(self.encoder.shape_of(message), message)

    def install(self, tables):
        cdef Py_ssize_t place
        self.tables = []
        self.bounds = <int64_t*>resized(self.bounds, (2 * len(tables) + 1) * sizeof(int64_t))
        for place, table in enumerate(tables):
            self.bounds[2 * place] = table.block.start
            self.bounds[2 * place + 1] = table.block.stop
            self.tables.append((table, table.node, table.one))
        self.links = Links()

    def begin(self, step, now):
        self.step = step
        self.now = now
        self.request = -1
        self.cause = NO_CAUSE
        self.depth = 0
        self.longest.depth = 0
        self.longest_action = None

    def push(self, events):
        for e in events:
            self.queue.push(
                Entry(e.due, e.order, e.request, e.depth, e.receiver, e.code, 0), e.payload
            )

    def set_timer(self, int64_t due, timer):
        cdef int64_t address = read_address(self.node.address)
        self.timers += 1
        cdef int64_t order = TIMER_ORDER + self.timers
        self.queue.push(Entry(due, order, self.request, self.depth + 1, address, TIMER, 0), timer)

    cpdef feed(self, arrivals, action):
        cdef int64_t due = 0
        cdef int64_t member = 0
        cdef int64_t request = 0
        for arrival in arrivals:
            if not (
                type(arrival) is tuple
                and len(<tuple>arrival) == 4
                and read_int((<tuple>arrival)[0], &due) and self.now <= due < NEVER
                and read_int((<tuple>arrival)[1], &member) and 0 <= member < ADDRESSES
                and read_int((<tuple>arrival)[2], &request) and -NEVER < request < NEVER
            ):
                arrival = checks.checked_arrival(arrival, self.now)
                due, member, request, _ = arrival
            self.timers += 1
            stream = self.node, arrivals, action, (<tuple>arrival)[3]
            self.queue.push(
                Entry(due, FEED_ORDER + self.timers, request, 0, member, FEED, 0), stream
            )
            return

    def issuer(self, node, issuing):
        return Issuer(self, node, issuing)

    def checker(self, node, checking):
        return Checker(self, node, checking)

    def peek(self):
        cdef Entry entry
        cdef Bucket* source = NULL
        return self.find_next(&entry, &source)

    cdef inline int64_t find_next(self, Entry* entry, Bucket** source) except? -1:
        """The time of the next live event, or `NEVER`. It fills in the event and its bucket."""
        while self.queue.size:
            entry[0] = self.queue.first(source)[0]
            if entry.code != TIMER or self.queue.payloads[entry.place].action is not None:
                return entry.due
            self.queue.pop(source[0])
        return NEVER

    def run(self, int64_t until, int64_t room):
        cdef Entry entry
        cdef Bucket* source = NULL
        cdef int64_t due = self.find_next(&entry, &source)
        while due < until and (due == self.now or self.recorded() < room):
            payload = self.queue.pop(source)
            self.now = due
            self.request = entry.request
            self.depth = entry.depth
            try:
                self.handle(&entry, payload)
            except Exception as error:
                raise self.host.failure(as_event(&entry, payload), error) from error
            PyErr_CheckSignals()  # a timer's action need not be Python code, which would check
            due = self.find_next(&entry, &source)

    cdef inline int64_t recorded(self) noexcept:
        return (
            PyByteArray_GET_SIZE(self.headers) // (HEADER_FIELDS * sizeof(int64_t))
            + PyByteArray_GET_SIZE(self.payloads) // BYTES_LIKE_A_FRAME
        )

    cdef int handle(self, const Entry* entry, object payload) except -1:
        cdef tuple table
        if entry.code > 0:
            self.cause = entry.order
            table = self.enter_table(entry.receiver)
            decode, handle = (<dict>table[2]).get(entry.code) or table[0].refuse(entry.code)
            handle(entry.order >> COUNTER_BITS, decode(payload))
        elif entry.code == TIMER:
            self.enter_table(entry.receiver)
            self.cause = payload.cause
            action = payload.action
            if entry.depth > self.longest.depth or (
                entry.depth == self.longest.depth
                and entry.due == self.longest.due
                and entry.receiver < self.longest.receiver
            ):
                self.longest = entry[0]
                self.longest_action = action
            action(*payload.arguments)
        elif entry.code == FEED and type(payload) is Issuer:
            self.cause = NO_CAUSE
            (<Issuer>payload).issue_next()
        elif entry.code == FEED:
            self.cause = NO_CAUSE
            self.node, arrivals, action, value = <tuple>payload
            self.node.address = entry.receiver
            action(value)
            self.feed(arrivals, action)
        else:
            self.cause = entry.order
            self.host.deliver_to_many(as_event(entry, payload))
        return 0

    def enter(self, address):
        return self.enter_table(address)[0]

    cdef tuple enter_table(self, int64_t address):
        cdef Py_ssize_t low = 0
        cdef Py_ssize_t high = len(self.tables)
        cdef Py_ssize_t middle
        while low < high:
            middle = (low + high) // 2
            if address < self.bounds[2 * middle]:
                high = middle
            elif address >= self.bounds[2 * middle + 1]:
                low = middle + 1
            else:
                self.node = (<tuple>self.tables[middle])[1]
                self.node.address = address
                return <tuple>self.tables[middle]
        raise checks.no_node()

    def longest_chain(self):
        if not self.longest.depth:
            return events.Chain()
        timer = events.action_name(self.longest_action)
        return events.Chain(self.longest.depth, self.longest.due, self.longest.receiver, timer)

    def send(self, node, receiver, message, omitted=0):
        self.transmit(node, receiver, message, omitted)

    cdef transmit(self, node, receiver, message, omitted):
        cdef Shape shape = self.encoder.shape_of(message)
        cdef bytes payload = self.encoder.encode(shape, message)
        cdef int64_t captured = PyBytes_GET_SIZE(payload)
        if captured > MAX_FRAME:
            raise checks.too_large(captured)
        cdef int64_t length = 0
        if omitted and not (read_int(omitted, &length) and 0 <= length <= MAX_OMITTED):
            length = checks.checked_omitted(omitted)
        length += captured
        cdef int64_t source = read_address(node.address)
        cdef int64_t target = read_address(receiver)
        cdef Link* link = self.link(node, source, target, shape.lane)
        if link.faulty and self.network.down(source, self.now):
            return

        cdef Spec* spec = &link.spec
        cdef int64_t start = max(link.free, self.now)
        cdef int64_t order = (source << COUNTER_BITS) + link.counter[0]
        cdef int64_t delay = spec.latency
        if spec.jitter:
            delay += <int64_t>(spec.jitter * uniform(mix(self.jitter_key, order)))
        cdef double sending = length * spec.ns_per_byte
        if sending >= NEVER or <int64_t>sending >= NEVER - start - delay:
            raise checks.too_late(length)
        link.free = start + <int64_t>sending
        link.counter[0] += 1
        cdef int64_t due = link.free + delay
        cdef bint broadcast = target >= ALL_CELLS
        cdef bint lost = not broadcast and (
            (spec.loss and uniform(mix(mix(self.loss_key, order), target)) < spec.loss)
            or (link.faulty and self.network.blocked(source, target, self.now, due))
        )
        cdef int code = shape.code + link.code + (LOST if lost else 0)
        cdef int64_t[HEADER_FIELDS] header = [
            due, order, target, code, self.request, self.cause, self.now, length, captured
        ]
        append(self.headers, header, sizeof(header))
        append(self.payloads, PyBytes_AS_STRING(payload), captured)

        if lost:
            return
        cdef Entry frame = Entry(due, order, self.request, self.depth, target, code, 0)
        if broadcast:
            self.host.transmitter.spread(as_event(&frame, payload))
        elif link.home == self.index:
            self.queue.push(frame, payload)
        else:
            (<list>self.outboxes[link.home]).append(as_event(&frame, payload))

    def backlog(self, node, receiver, int lane, awaited):
        cdef Link link = self.link(node, read_address(node.address), read_address(receiver), lane)[0]
        return max(0, link.free - self.now) + int(awaited * link.spec.ns_per_byte)

    def close_links(self, senders):
        cdef int64_t first = senders.start
        cdef int64_t stop = senders.stop
        cdef bint found = False
        cdef Link link
        for link in self.links.slots[:self.links.capacity]:
            if sent_by(&link, first, stop):
                if link.free > self.now:
                    return False
                found = True
        if found:
            self.links = self.links.without(self.links.capacity, self.now, first, stop)
        return True

    cdef inline Link* link(self, node, int64_t sender, int64_t receiver, int lane) except NULL:
        """The pointer is good until the next link opens."""
        cdef uint64_t key = link_key(sender, receiver, lane)
        cdef Link* link = self.links.find(key)
        if link.key:
            return link
        return self.add_link(key, self.host.transmitter.open(node, sender, receiver, lane))

    cdef Link* add_link(self, uint64_t key, object opened) except NULL:
        cdef Py_buffer view
        counters = opened.counters
        self.counters[id(counters)] = counters
        PyObject_GetBuffer(counters, &view, PyBUF_WRITABLE)
        cdef int64_t* first_counter = <int64_t*>view.buf
        PyBuffer_Release(&view)
        cdef Py_ssize_t slot = opened.slot
        given = opened.spec
        cdef Spec spec = Spec(given.latency, given.jitter, given.loss, given.ns_per_byte)
        cdef Link link = Link(
            key, opened.free, first_counter + slot, spec, opened.home, opened.code, opened.faulty
        )
        if self.links.count >= self.link_limit:
            self.links = self.links.without(self.links.capacity, self.now, 0, ADDRESSES)
            self.link_limit = max(self.links_kept, 2 * self.links.count)
        if 2 * self.links.count >= self.links.capacity:
            self.links = self.links.without(2 * self.links.capacity, self.now, 0, 0)
        self.links.count += 1
        cdef Link* empty = self.links.find(key)
        empty[0] = link
        return empty

    cdef Shape fact_shape(self, object kind):
        cdef Shape shape = <Shape>self.facts.get(kind)
        if shape is None:
            shape = Shape()
            shape.log = self.record.facts[kind]
            shape.rows = shape.log.rows
            shape.name_fields(kind, kind.__struct_fields__)
            shape.types = bytes([TYPES[each] for each in shape.log.types])
            self.facts[kind] = shape
        return shape

    def log(self, node, fact):
        self.add_fact(node, fact)

    cdef add_fact(self, node, fact):
        cdef Shape shape = self.fact_shape(type(fact))
        if not self.add_row(shape, node.address, fact):
            shape.log.add(self.step, self.now, node.address, self.request, fact)

    cdef int add_row(self, Shape shape, object address, object fact) except -1:
        """Whether all its values were common ones, so that the fact was written."""
        cdef char[WIDEST_FACT] row
        cdef int64_t[FACT_HEAD] head = [self.step, self.now, 0, self.request]
        cdef Py_ssize_t size = sizeof(head)
        cdef Py_ssize_t place
        cdef int64_t number = 0
        cdef double real
        if size + 8 * len(shape.names) > WIDEST_FACT or not read_int(address, &head[2]):
            return False
        memcpy(row, head, size)
        for place in range(len(shape.names)):
            value = shape.read(fact, place)
            if shape.types[place] == INT and read_int(value, &number):
                memcpy(row + size, &number, 8)
                size += 8
            elif shape.types[place] == FLOAT and type(value) is float:
                real = PyFloat_AS_DOUBLE(value)
                memcpy(row + size, &real, 8)
                size += 8
            elif shape.types[place] == BOOL and (value is True or value is False):
                row[size] = value is True
                size += 1
            else:
                return False
        append(shape.rows, row, size)
        return True

    def drain(self):
        chunk = self.record.drain(self.name)
        self.take_buffers()
        return chunk


# The users' common path, of `requests.py`

cdef struct Arrival:  # `ARRIVAL_FIELDS`
    int64_t time
    int64_t member
    int64_t number
    int64_t file
    int64_t home


cdef inline bint is_bound(object method, object function, object node) noexcept:
    return (
        PyMethod_Check(method)
        and PyMethod_GET_FUNCTION(method) == <PyObject*>function
        and PyMethod_GET_SELF(method) == <PyObject*>node
    )


cdef object direct(object node, object method, object of_kernel):
    """A node's `send` or `log` if it is the kernel's own, which is then called in C."""
    if PyMethod_Check(method) and method.__self__ is node and method.__func__ == of_kernel:
        return method
    return object()


@cython.final
cdef class Issuer:
    """While it feeds, it is the payload of its own next arrival."""

    cdef Kernel kernel
    cdef object node, plain, send, log
    cdef object counts, requested, message, request, request_message
    cdef uint32_t* first_count
    cdef int64_t users
    cdef object blocks
    cdef bytes block
    cdef Py_ssize_t offset
    cdef Arrival arrival

    def __cinit__(self, Kernel kernel not None, node, issuing):
        cdef Py_buffer view
        self.kernel = kernel
        self.node = node
        self.plain = requests.Issuer(kernel, node, issuing)
        self.send = direct(node, node.send, (<object>kernel).send)
        self.log = direct(node, node.log, (<object>kernel).log)
        self.counts, self.requested, self.message, self.request, self.request_message = issuing
        self.counts = memoryview(self.counts)  # while this lives, the memory stays where it is
        PyObject_GetBuffer(self.counts, &view, PyBUF_WRITABLE)
        self.first_count = <uint32_t*>view.buf
        self.users = view.len // sizeof(uint32_t) if self.counts.format == "I" else 0
        PyBuffer_Release(&view)

    def feed(self, blocks):
        self.blocks = blocks
        self.block = b""
        self.offset = 0
        self.queue_next()

    cdef int queue_next(self) except -1:
        cdef Kernel kernel = self.kernel
        cdef Arrival* a = &self.arrival
        while self.offset + <Py_ssize_t>sizeof(Arrival) > PyBytes_GET_SIZE(self.block):
            block = next(self.blocks, None)
            if block is None:
                return 0
            self.block = np.asarray(block, NumpyInt).tobytes()
            self.offset = 0
        memcpy(a, PyBytes_AS_STRING(self.block) + self.offset, sizeof(Arrival))
        self.offset += sizeof(Arrival)
        if not (
            kernel.now <= a.time < NEVER and 0 <= a.member < ADDRESSES and -NEVER < a.number < NEVER
        ):
            checks.checked_arrival((a.time, a.member, a.number, None), kernel.now)
        kernel.timers += 1
        cdef int64_t order = FEED_ORDER + kernel.timers
        return kernel.queue.push(Entry(a.time, order, a.number, 0, a.member, FEED, 0), self)

    cdef int issue_next(self) except -1:
        cdef Arrival* a = &self.arrival
        self.kernel.node = self.node
        self.node.address = a.member
        self.issue_for(a.member, a.number, a.file, a.home)
        return self.queue_next()

    def issue(self, arrival):
        number, file, home = arrival
        self.issue_for(read_address(self.node.address), number, file, home)

    cdef issue_for(self, int64_t member, number, file, home):
        cdef int64_t user = member - USER
        cdef int64_t cell = 0
        if not (
            0 <= user < self.users
            and self.first_count[user] < UINT32_MAX
            and read_int(home, &cell)
            and cell < ADDRESSES
        ):
            return self.plain.issue((number, file, home))
        node = self.node
        self.first_count[user] += 1
        cdef object ticket = (member << COUNT_BITS) + self.first_count[user]
        node.pending[ticket] = file, self.kernel.now, number
        log = node.log
        if log is self.log:
            self.kernel.add_fact(node, self.requested(file, home))
        else:
            log(self.requested(file, home))
        if not (
            self.message is not None
            and not node.lossy
            and is_bound(node.request, self.request, node)
            and is_bound(node.request_message, self.request_message, node)
        ):
            return node.request(ticket, file, home)
        cdef object receiver = BS if cell < 0 else CELL + cell
        send = node.send
        if send is self.send:
            self.kernel.transmit(node, receiver, self.message(ticket, file), 0)
        else:
            send(receiver, self.message(ticket, file))


@cython.final
cdef class Checker:
    cdef Kernel kernel
    cdef object node, log
    cdef dict verified
    cdef object finished, accept, handler

    def __cinit__(self, Kernel kernel not None, node, checking):
        self.kernel = kernel
        self.node = node
        self.log = direct(node, node.log, (<object>kernel).log)
        self.verified, self.finished, self.accept, self.handler = checking

    def receive(self, sender, reply):
        node = self.node
        if not node.lossy and is_bound(node.accept, self.accept, node):
            ticket = reply.ticket
            pending = node.pending
            entry = (<dict>pending).get(ticket) if type(pending) is dict else pending.get(ticket)
            if entry is not None:
                file, asked, number = entry
                if self.verified.get(node.hashes[file]) == reply.data:
                    del pending[ticket]
                    fact = self.finished(number, True, <object>self.kernel.now - asked)
                    log = node.log
                    if log is self.log:
                        self.kernel.add_fact(node, fact)
                    else:
                        log(fact)
                    return
        self.handler(sender, reply)
