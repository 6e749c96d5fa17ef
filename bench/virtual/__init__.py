"""The real bridge against simulated instruments on a virtual clock, in one thread, from a seed.

`world` has the clock, `line` the ports, `unit` the instruments and the history of what they held, `client`
the Modbus clients, and `plant` puts them around a Service. `promises` judges all that happens. `draw` and
`history` make up a plant and its fate from a seed. Tests also script a `VirtualPlant` by hand.
"""
