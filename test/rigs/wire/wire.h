/*
 * A stand-in for /dev/i2c-1 .. /dev/i2c-16. See README.md.
 *
 *   i2c-dev.c or tool.c  ->  bus.c  ->  muxes.c, memories.c, pmbus.c
 *   the system calls         the adapter and the clock     the chips
 */
#define _GNU_SOURCE
#include <linux/i2c.h>
#include <pthread.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

enum { BUSES = 16, MUX = 0x72, SENSOR = 0x48, LTC = 0x44, ROM_SIZE = 4096 };

/* Each starts as the variable WIRE_ and its name, or else at the value here. */
#define KNOBS(X) \
	X(HZ, 400000) X(TIMEOUT_MS, 1000) X(STUCK, 0) X(OWNED, -1) X(GLITCH, 0) X(DEAF, 0) X(STRETCH, 0) \
	X(DEAD_SEGMENTS, 0) X(SHORTED, 0) X(NESTED, 0) X(LTC_LOW, 0) X(LOSE_EVERY, 0) X(MAX_LENGTH, 0) \
	X(UNPLUGGED, 0) X(PLUG, 0) X(ROM_PAGE, 0) X(SPD_WRITE_DISABLE, 0) X(PSU, 0) X(PSU_VOUT_MODE, 0) \
	X(PSU_GAP_US, 0) X(PSU_ONES, 0) X(PSU_BAD_PEC, 0) X(PSU_NEEDS_PEC, 0) X(TWO_FANS, 0) X(FAN_COMMAND, 0) \
	X(ANSWERS_ZERO, 0) X(SLOW_TEMP, 0)

#define AS_ENUMERATOR(name, initial) KNOB_##name,
enum knob { KNOBS(AS_ENUMERATOR) KNOB_COUNT };

/* What becomes of a message. A chip gives one of the first four. */
enum answer { ADDRESS_NACK, ACK, DATA_NACK, STRETCH, STUCK, LOST, ANSWERS };

struct bus {
	pthread_mutex_t lock;
	uint8_t mux[2], mux_next[2], ltc[4], sensor_reg[64], rom[ROM_SIZE], fru[16][256], fru_at[16], small[256];
	/* By address: the last command or register, the page, and STATUS_CML. */
	uint8_t command[128], page[128], cml[128];
	unsigned rom_at, mux_writes, transfers;
	int rom_dirty, collided;
	int64_t rom_ready, psu_last;
	/* The first message of the transfer in progress, from which a PEC is reckoned. */
	struct i2c_msg *first;
};

/* All of the state. With WIRE_DIR it is a file there, which every process maps. */
extern struct rack {
	int powered;
	volatile int knobs[KNOB_COUNT];
	/* As I2C_TIMEOUT set it, or 0. */
	int timeout_ms[BUSES + 1];
	struct bus buses[BUSES + 1];
} *rack;

#define KNOB(name) (rack->knobs[KNOB_##name])

static inline int reads(const struct i2c_msg *m) { return m->flags & I2C_M_RD; }

/* bus.c */
extern const char *const knob_names[KNOB_COUNT];
int open_in_folder(const char *name, int flags);
int64_t now(void);
uint8_t crc8(uint8_t crc, const uint8_t *bytes, int count);
unsigned long functions(void);
/* Answers a read with these bytes, then their PEC, then all ones. */
enum answer reply(struct bus *b, struct i2c_msg *m, const void *data, int size);
/* The same for a little-endian number. A write is acknowledged. */
enum answer number(struct bus *b, struct i2c_msg *m, int value, int size);
/* One START .. STOP. Returns 0 or an errno. */
int transfer(int bus, struct i2c_msg *msgs, int count);

/* muxes.c */
int open_segments(const struct bus *b);
int ltc_low(void);
typedef enum answer chip(struct bus *b, struct i2c_msg *m);
chip pca9548, lm75, ltc4306, at_mass_write, behind_ltc4306;

/* memories.c */
chip at24c32, protected_at24c32, at24c02_behind_mux, spd5118;
enum answer at24c02(struct bus *b, struct i2c_msg *m, int stops);

/* pmbus.c */
chip regulator, supply, converter, adm1272;

#pragma GCC visibility pop
