"""The mark of an object that never changes once it is made, so that a worker need be sent it only once."""


class Settled:
    pass
