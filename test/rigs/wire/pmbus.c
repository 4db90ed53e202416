/* The PMBus parts. */
#include "wire.h"

enum { INVALID_COMMAND = 0x80, PEC_FAILED = 0x20 };

/* CLEAR_FAULTS and the status registers. Returns whether the command was one of them, and answers it if so. */
static int status(struct bus *b, struct i2c_msg *m)
{
	uint8_t *cml = &b->cml[m->addr];
	switch (b->command[m->addr]) {
	case 0x03: if (!reads(m)) *cml = 0; return number(b, m, 0xff, 1);
	case 0x78: return number(b, m, *cml ? 2 : 0, 1);
	case 0x79: return number(b, m, *cml ? 2 : 0, 2);
	case 0x7e: if (!reads(m) && m->len > 1) *cml &= ~m->buf[1]; return number(b, m, *cml, 1);
	default: return 0;
	}
}

enum answer regulator(struct bus *b, struct i2c_msg *m)
{
	uint8_t *page = &b->page[m->addr];
	if (status(b, m))
		return ACK;
	switch (b->command[m->addr]) {
	case 0x00: if (!reads(m) && m->len > 1) *page = m->buf[1] & 3; return number(b, m, *page, 1);
	case 0x20: return number(b, m, 0x17, 1);
	case 0x88: return number(b, m, 0xf030, 2);
	case 0x8b: return number(b, m, 512 * (*page + 1), 2);
	case 0x8c: return number(b, m, 0xf800 | (21 + *page), 2);
	case 0x8d: return number(b, m, 0x07fb, 2);
	case 0x99: return reads(m) ? reply(b, m, "\4WIRE", 5) : ACK;
	default: return reads(m) ? ADDRESS_NACK : ACK;
	}
}

enum answer supply(struct bus *b, struct i2c_msg *m)
{
	int model = KNOB(PSU), command = b->command[m->addr], size = 2, value = 0;
	if (model < 0 || (!reads(m) && now() - b->psu_last < KNOB(PSU_GAP_US) * 1000LL))
		return ADDRESS_NACK;
	if (!reads(m)) {
		if (!m->len)
			return ACK;
		if (command == 0x00 && model == 1)
			return b->cml[m->addr] |= INVALID_COMMAND, ADDRESS_NACK;
		int bare = command == 0x03 ? 1 : command == 0x00 && m->len > 1 ? 2 : 0;
		if (m->len == bare && KNOB(PSU_NEEDS_PEC))
			return b->cml[m->addr] |= PEC_FAILED, ACK;
		if (bare)
			b->psu_last = now();
		return status(b, m), ACK;
	}
	b->psu_last = now();
	if (status(b, m))
		return ACK;
	switch (command) {
	case 0x00: size = 1; break;
	case 0x20: size = 1; value = KNOB(PSU_VOUT_MODE) ?: 0x17; break;
	case 0x3a: size = 1; value = 0x80; break;
	case 0x88: value = 230; break;
	case 0x89: value = 2; break;
	case 0x8b: value = 12 * 512; break;
	case 0x8c: value = 35; break;
	case 0x8d: value = 30; break;
	case 0x90: value = 0x1800 | 1000; break;
	case 0x96: value = 420; break;
	case 0x97: value = 460; break;
	case 0x8e: value = 55; if (model == 0) break; /* fall through */
	default: return b->cml[m->addr] |= INVALID_COMMAND, ADDRESS_NACK;
	}
	number(b, m, command >= 0x88 && KNOB(PSU_ONES) ? 0xffff : value, size);
	if (command && command == KNOB(PSU_BAD_PEC) && m->len > size)
		m->buf[size] ^= 1;
	return ACK;
}

/* The one at 0x61 has fans. */
enum answer converter(struct bus *b, struct i2c_msg *m)
{
	int command = b->command[m->addr], four_fans = !KNOB(TWO_FANS);
	if (!m->len || status(b, m))
		return ACK;
	switch (command) {
	case 0x20: return number(b, m, 0x17, 1);
	case 0x88: return number(b, m, 0xf030, 2);
	case 0x8b: return number(b, m, 6144, 2);
	case 0x8c: return number(b, m, 0xf815, 2);
	case 0x8d: return KNOB(SLOW_TEMP) ? STRETCH : number(b, m, 40, 2);
	case 0x98: return number(b, m, 0x22, 1);
	}
	switch (m->addr == 0x61 ? command : 0) {
	case 0x3a: return number(b, m, 0x99, 1);
	case 0x3b: case 0x3c: return number(b, m, KNOB(FAN_COMMAND), 2);
	case 0x3d: return number(b, m, four_fans ? 0x99 : 0, 1);
	case 0x90: case 0x91: return number(b, m, 0x1800 | 750, 2);
	case 0x92: case 0x93: return number(b, m, four_fans ? 0x1800 | 700 : 0, 2);
	}
	b->cml[m->addr] |= INVALID_COMMAND;
	if (KNOB(ANSWERS_ZERO))
		return number(b, m, 0, 2);
	return reads(m) ? number(b, m, 0xffff, 2) : DATA_NACK;
}

enum answer adm1272(struct bus *b, struct i2c_msg *m)
{
	if (!reads(m))
		return ACK;
	switch (b->command[m->addr]) {
	case 0x88: return number(b, m, 1950, 2);
	case 0x8c: return number(b, m, 2500, 2);
	case 0x97: return number(b, m, 3000, 2);
	case 0x98: return number(b, m, 0x22, 1);
	case 0x99: return reply(b, m, "\3ADI", 4);
	case 0x9a: return reply(b, m, "\12ADM1272-1A", 11);
	case 0x9b: case 0x9d: return reply(b, m, "\00210", 3);
	case 0xd3: return number(b, m, 1, 1);
	case 0xd4: return number(b, m, 0x3f35, 2);
	default: return number(b, m, 0, 2);
	}
}
