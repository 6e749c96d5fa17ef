"""The thread of one serial line. docs/architecture.md lists the files, and the hard ones open with a theory.

Four ideas hold it together:

1. All that the bridge believes of a device is in one `Record`. Each value carries when it was read. A write
   voids what it touches, and only a read restores that.
2. A device is set up by comparing what is wanted with what is known, and doing just the difference. A first
   connection, a swap and a reload are the same job, and the other devices are polled in between.
3. Every limit follows from wire time, so that what holds at 115200 baud holds at 1200 too.
4. A poll, a refresh and a keep-alive are all one thing: a read with a period and a rank.

Nothing here reads the time or opens a port by itself. It is given a `Clock` and a way to open ports.
"""
