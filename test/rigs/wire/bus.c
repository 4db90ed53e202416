/* The wire: its state, its clock, the habits of its adapter, and its log. */
#include "wire.h"
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { ROM_CYCLE_NS = 5000000 };
enum { PLAIN = I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL | I2C_FUNC_SMBUS_BLOCK_DATA };

/* What each of Linux's drivers offers, and how it reports each answer. */
static const struct adapter {
	const char *name;
	unsigned long functions;
	int errnos[ANSWERS];
} adapters[] = {
	/*                address NACK, ACK, data NACK, held clock, stuck bus, lost arbitration */
	{ "aspeed", PLAIN, { ENXIO, 0, EIO, ETIMEDOUT, ETIMEDOUT, EAGAIN } },
	{ "npcm", PLAIN, { ENXIO, 0, ENXIO, EIO, EAGAIN, EAGAIN } },
	{ "dw", PLAIN & ~(I2C_FUNC_SMBUS_QUICK | I2C_FUNC_SMBUS_PROC_CALL | I2C_FUNC_SMBUS_PEC),
	  { EREMOTEIO, 0, EREMOTEIO, ETIMEDOUT, ETIMEDOUT, EAGAIN } },
	{ "bcm", PLAIN & ~I2C_FUNC_SMBUS_READ_BLOCK_DATA, { EREMOTEIO, 0, EREMOTEIO, ETIMEDOUT, ETIMEDOUT, EIO } },
	{ "i801", PLAIN & ~I2C_FUNC_I2C, { ENXIO, 0, ENXIO, ETIMEDOUT, ETIMEDOUT, EAGAIN } },
};
enum { ASPEED, NPCM, DW, BCM, I801, ADAPTERS };

#define AS_NAME(name, initial) #name,
#define AS_INITIAL(name, initial) initial,
const char *const knob_names[] = { KNOBS(AS_NAME) };
static const int knob_initials[] = { KNOBS(AS_INITIAL) };

struct rack *rack;
static int adapter, smbus_only, log_fd = -1;

static long setting(const char *name, long otherwise)
{
	char variable[64];
	snprintf(variable, sizeof variable, "WIRE_%s", name);
	const char *value = getenv(variable);
	return value ? strtol(value, NULL, 0) : otherwise;
}

static void give_up(const char *why)
{
	fprintf(stderr, "wire: %s\n", why);
	_exit(2);
}

int open_in_folder(const char *name, int flags)
{
	char path[4096];
	snprintf(path, sizeof path, "%s/%s", getenv("WIRE_DIR"), name);
	return syscall(SYS_openat, AT_FDCWD, path, flags | O_CREAT, 0644);
}

static void power_on(void)
{
	pthread_mutexattr_t shared;
	pthread_mutexattr_init(&shared);
	if (getenv("WIRE_DIR")) {
		pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
		pthread_mutexattr_setrobust(&shared, PTHREAD_MUTEX_ROBUST);
	}
	for (int knob = 0; knob < KNOB_COUNT; knob++)
		rack->knobs[knob] = setting(knob_names[knob], knob_initials[knob]);
	for (struct bus *b = rack->buses + 1; b <= rack->buses + BUSES; b++) {
		pthread_mutex_init(&b->lock, &shared);
		memset(b->mux, setting("MUX_START", 0), 2);
		memcpy(b->mux_next, b->mux, 2);
		memcpy(b->ltc, (uint8_t[]){ 0x7c, 0x33, 0x04, 0x00 }, 4);
		for (int i = 0; i < ROM_SIZE; i++)
			b->rom[i] = i + (i >> 8);
		for (int i = 0; i < 256; i++)
			b->small[i] = 0xc0 + i;
		for (int segment = 0; segment < 16; segment++)
			memset(b->fru[segment], 0xa0 + segment, 256);
	}
	rack->powered = 1;
}

__attribute__((constructor)) static void attach(void)
{
	const char *name = getenv("WIRE_ADAPTER") ?: "aspeed";
	while (adapter < ADAPTERS && strcmp(adapters[adapter].name, name))
		adapter++;
	if (adapter == ADAPTERS)
		give_up("WIRE_ADAPTER must be aspeed, npcm, dw, bcm or i801");
	smbus_only = setting("SMBUS_ONLY", 0);
	if (getenv("WIRE_LOG"))
		log_fd = syscall(SYS_openat, AT_FDCWD, getenv("WIRE_LOG"), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);

	int fd = -1;
	if (getenv("WIRE_DIR")) {
		fd = open_in_folder("state", O_RDWR);
		if (fd < 0 || lockf(fd, F_LOCK, 0) || ftruncate(fd, sizeof *rack))
			give_up("WIRE_DIR must name a writable folder");
	}
	rack = mmap(NULL, sizeof *rack, PROT_READ | PROT_WRITE, fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED, fd, 0);
	if (rack == MAP_FAILED)
		give_up("cannot map the state");
	if (!rack->powered)
		power_on();
	if (fd >= 0)
		close(fd);
}

int64_t now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void sleep_until(int64_t ns)
{
	struct timespec t = { ns / 1000000000, ns % 1000000000 };
	prctl(PR_SET_TIMERSLACK, 1);
	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &t, NULL) == EINTR)
		;
}

uint8_t crc8(uint8_t crc, const uint8_t *bytes, int count)
{
	while (count--) {
		crc ^= *bytes++;
		for (int bit = 0; bit < 8; bit++)
			crc = crc & 0x80 ? crc << 1 ^ 7 : crc << 1;
	}
	return crc;
}

/* Of all that went before a read's data. */
static uint8_t crc_before(const struct bus *b, const struct i2c_msg *read)
{
	uint8_t crc = 0;
	for (const struct i2c_msg *m = b->first; m <= read; m++) {
		crc = crc8(crc, &(uint8_t){ m->addr << 1 | reads(m) }, 1);
		crc = crc8(crc, m->buf, m < read ? m->len : 0);
	}
	return crc;
}

enum answer reply(struct bus *b, struct i2c_msg *m, const void *data, int size)
{
	const uint8_t *bytes = data;
	if (m->flags & I2C_M_RECV_LEN)
		m->len += bytes[0] > I2C_SMBUS_BLOCK_MAX ? 0 : bytes[0];
	for (int i = 0; i < m->len; i++)
		m->buf[i] = i < size ? bytes[i] : 0xff;
	if (m->len > size)
		m->buf[size] = crc8(crc_before(b, m), bytes, size);
	return ACK;
}

enum answer number(struct bus *b, struct i2c_msg *m, int value, int size)
{
	return reads(m) ? reply(b, m, (uint8_t[]){ value, value >> 8 }, size) : ACK;
}

static enum answer deliver(struct bus *b, struct i2c_msg *m, int stops)
{
	if (m->flags & I2C_M_TEN || !m->addr || m->addr > 0x7f || m->addr == KNOB(DEAF))
		return ADDRESS_NACK;
	if (m->addr == KNOB(STRETCH))
		return STRETCH;
	if (!reads(m) && m->len)
		b->command[m->addr] = m->buf[0];
	switch (m->addr) {
	case 0x10: return adm1272(b, m);
	case LTC: return ltc4306(b, m);
	case SENSOR ... SENSOR + 3: return lm75(b, m);
	case 0x4c: return behind_ltc4306(b, m);
	case 0x50: return at24c02_behind_mux(b, m);
	case 0x51: return spd5118(b, m);
	case 0x54: return at24c32(b, m);
	case 0x55: return protected_at24c32(b, m);
	case 0x56: return at24c02(b, m, stops);
	case 0x58: return supply(b, m);
	case 0x5d: return at_mass_write(b, m);
	case 0x60: return regulator(b, m);
	case 0x61: case 0x62: return converter(b, m);
	case MUX: case MUX + 1: return pca9548(b, m);
	default: return ADDRESS_NACK;
	}
}

unsigned long functions(void)
{
	return adapters[adapter].functions & ~(smbus_only ? I2C_FUNC_I2C : 0);
}

/* What an adapter refuses before it sends anything. */
static int unsupported(struct i2c_msg *msgs, int count)
{
	int longest = KNOB(MAX_LENGTH);
	for (struct i2c_msg *m = msgs; m < msgs + count; m++) {
		if ((longest && m->len > longest) || (adapter == DW && !m->len))
			return 1;
		if (adapter == BCM && (m->flags & I2C_M_RECV_LEN || (reads(m) && m < msgs + count - 1)))
			return 1;
	}
	int write_then_read = count == 2 && !reads(msgs) && reads(msgs + 1) && msgs[0].addr == msgs[1].addr;
	return adapter == NPCM && count > 1 && !write_then_read;
}

static void record(int bus, int64_t start, struct i2c_msg *msgs, int count, const char *outcome)
{
	char line[2048];
	int at = sprintf(line, "%lld %d %s", (long long)start / 1000, bus, outcome);
	for (struct i2c_msg *m = msgs; m < msgs + count; m++) {
		at += sprintf(line + at, " %c%d@%02x:", reads(m) ? 'r' : 'w', m->len, m->addr);
		for (int i = 0; i < m->len && i < 8; i++)
			at += sprintf(line + at, "%02x", m->buf[i]);
	}
	line[at++] = '\n';
	syscall(SYS_write, log_fd, line, at);
}

/* What becomes of a transfer before any chip hears it. */
static enum answer begin(int bus, struct bus *b)
{
	int lose_every = KNOB(LOSE_EVERY);
	if (KNOB(STUCK) >> bus & 1 || open_segments(b) & (KNOB(SHORTED) | KNOB(DEAD_SEGMENTS)) || b->ltc[3] & ltc_low())
		return STUCK;
	return lose_every && ++b->transfers % lose_every == 0 ? LOST : ACK;
}

int transfer(int bus, struct i2c_msg *msgs, int count)
{
	static const char *const outcomes[ANSWERS] = { "nack", "ok", "data-nack", "timeout", "timeout", "lost" };
	struct bus *b = &rack->buses[bus];
	if (unsupported(msgs, count))
		return EOPNOTSUPP;
	if (pthread_mutex_lock(&b->lock) == EOWNERDEAD)
		pthread_mutex_consistent(&b->lock);
	int64_t start = now(), bits = 1, hz = KNOB(HZ);
	int shorted = open_segments(b) & KNOB(SHORTED), sent = 0;
	enum answer answer = begin(bus, b);
	b->collided = 0;
	b->first = msgs;
	/* DesignWare's driver finds a change of address only when it gets there, having sent all before it. */
	while (sent < count && answer == ACK && (adapter != DW || msgs[sent].addr == msgs->addr)) {
		struct i2c_msg *m = &msgs[sent++];
		answer = deliver(b, m, sent == count);
		bits += 10 + (answer == ACK ? 9 * m->len : 0);
	}
	int abandoned = answer == ACK && sent < count;
	if (answer == STUCK || answer == STRETCH)
		sleep_until(start + (rack->timeout_ms[bus] ?: KNOB(TIMEOUT_MS)) * 1000000LL);
	else if (hz)
		sleep_until(start + bits * 1000000000 / hz);
	if (shorted)
		memset(b->mux_next, 0, 2);
	memcpy(b->mux, b->mux_next, 2);
	if (b->rom_dirty)
		b->rom_ready = now() + ROM_CYCLE_NS, b->rom_dirty = 0;
	if (log_fd >= 0)
		record(bus, start, msgs, abandoned ? sent : count, b->collided ? "COLLISION" : outcomes[answer]);
	pthread_mutex_unlock(&b->lock);
	return abandoned ? EINVAL : adapters[adapter].errnos[answer];
}
