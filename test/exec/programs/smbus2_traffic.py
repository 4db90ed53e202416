"""Uses smbus2 on the modelled wire's bus 1, muxes included, and prints each result."""
import errno

from smbus2 import SMBus, i2c_msg


def show(call, *args):
    try:
        print(call.__name__, args[:2], call(*args))
    except OSError as error:
        print(call.__name__, args[:2], errno.errorcode[error.errno])


with SMBus(1) as bus:
    print(hex(bus.funcs))
    for bus.pec in (0, 1):
        for address in (0x60, 0x33):
            show(bus.write_quick, address)
            show(bus.write_byte, address, 0x03)
            show(bus.read_byte, address)
            show(bus.write_byte_data, address, 0x00, 3)
            show(bus.read_byte_data, address, 0x00)
            show(bus.read_word_data, address, 0x8B)
            show(bus.write_word_data, address, 0x21, 0x1234)
            show(bus.process_call, address, 0x88, 0x0102)
            show(bus.read_block_data, address, 0x99)
            show(bus.write_block_data, address, 0x9A, [1, 2, 3])
            show(bus.read_i2c_block_data, address, 0x99, 5)
            show(bus.write_i2c_block_data, address, 0x9A, [1, 2, 3])
    bus.pec = 0
    reply = i2c_msg.read(0x54, 300)
    bus.i2c_rdwr(i2c_msg.write(0x54, [1, 0]), reply)
    print(bytes(reply).hex())
    for mux in (0x72, 0x73):
        for port in (0, 5):
            show(bus.write_byte, mux, 1 << port)
            show(bus.read_byte, mux)
            show(bus.read_word_data, 0x49, 0)
            show(bus.read_byte_data, 0x50, 0)
        show(bus.write_byte, mux, 0)
        show(bus.read_word_data, 0x49, 0)
show(SMBus, 99)
