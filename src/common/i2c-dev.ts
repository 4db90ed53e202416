/** The kernel's names and numbers, from linux/i2c.h and linux/i2c-dev.h. */

export const IOCTL = {
  RETRIES: 0x0701,
  TIMEOUT: 0x0702,
  SLAVE: 0x0703,
  TENBIT: 0x0704,
  FUNCS: 0x0705,
  SLAVE_FORCE: 0x0706,
  RDWR: 0x0707,
  PEC: 0x0708,
  SMBUS: 0x0720,
} as const;

export const MESSAGE_FLAG = { RD: 0x0001, CLIENT_PEC: 0x0004, TEN: 0x0010, RECV_LEN: 0x0400 } as const;

export const FUNC = {
  I2C: 0x1,
  TEN_BIT_ADDR: 0x2,
  PEC: 0x8,
  BLOCK_PROC_CALL: 0x8000,
  QUICK: 0x1_0000,
  READ_BYTE: 0x2_0000,
  WRITE_BYTE: 0x4_0000,
  READ_BYTE_DATA: 0x8_0000,
  WRITE_BYTE_DATA: 0x10_0000,
  READ_WORD_DATA: 0x20_0000,
  WRITE_WORD_DATA: 0x40_0000,
  PROC_CALL: 0x80_0000,
  READ_BLOCK_DATA: 0x100_0000,
  WRITE_BLOCK_DATA: 0x200_0000,
  READ_I2C_BLOCK: 0x400_0000,
  WRITE_I2C_BLOCK: 0x800_0000,
} as const;

export const SMBUS_SIZE = {
  QUICK: 0,
  BYTE: 1,
  BYTE_DATA: 2,
  WORD_DATA: 3,
  PROC_CALL: 4,
  BLOCK_DATA: 5,
  BLOCK_PROC_CALL: 7,
  I2C_BLOCK_DATA: 8,
} as const;

/** I2C_TIMEOUT's unit. */
export const TIMEOUT_TICK_MS = 10;
export const BLOCK_MAX = 32;
export const MESSAGE_MAX = 8192;
/** The size of `union i2c_smbus_data`: a count, a block and a PEC. */
export const SMBUS_DATA_BYTES = BLOCK_MAX + 2;
