"""The cooling body behind UM-Bridge's own server, on the loopback port that is given."""

import functools
import math
import sys
import time

import umbridge
from aiohttp import web


class Cooling(umbridge.Model):
    """From [start, rate] and [ambient], at the instants of its config or else every second to 4."""

    def get_input_sizes(self, config):
        return [2, 1]

    def get_output_sizes(self, config):
        return [len(config.get("t", range(5)))]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        (start, rate), (ambient,) = parameters
        if start > config.get("hottest", math.inf):
            raise ValueError("too hot")
        time.sleep(config.get("sleep", 0))
        instants = config.get("t", range(5))
        return [[ambient + (start - ambient) * math.exp(-rate * t) for t in instants]]


web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Cooling("temperature")], int(sys.argv[1]), max_workers=8)
