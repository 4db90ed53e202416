/* The muxes, and the sensors behind them. */
#include "wire.h"
#include <string.h>

/* A bit for each segment that is connected. When nested, all that is on segment 7 is the second mux. */
int open_segments(const struct bus *b)
{
	if (KNOB(NESTED))
		return (b->mux[0] & 0x7f) | (b->mux[0] & 0x80 ? b->mux[1] << 8 : 0);
	return b->mux[0] | b->mux[1] << 8;
}

enum answer pca9548(struct bus *b, struct i2c_msg *m)
{
	if (m->addr == MUX + 1 && KNOB(NESTED) && !(b->mux[0] & 0x80))
		return ADDRESS_NACK;
	if (reads(m))
		memset(m->buf, b->mux[m->addr - MUX], m->len);
	else if (m->len) {
		int glitch = KNOB(GLITCH);
		b->mux_next[m->addr - MUX] = m->buf[m->len - 1];
		if (glitch && ++b->mux_writes % glitch == 0)
			return ADDRESS_NACK;
	}
	return ACK;
}

enum answer lm75(struct bus *b, struct i2c_msg *m)
{
	int answers = 0, segments = open_segments(b);
	uint8_t value[2] = { 0xff, 0xff };
	for (int segment = 0; segment < 16; segment++) {
		if (!(segments >> segment & 1))
			continue;
		int id = segment * 4 + m->addr - SENSOR;
		if (!reads(m) && m->len)
			b->sensor_reg[id] = m->buf[0] & 3;
		value[0] &= (uint8_t[]){ 10 + id, 0, 75, 80 }[b->sensor_reg[id]];
		value[1] &= b->sensor_reg[id] ? 0 : 0x80;
		answers++;
	}
	b->collided |= answers > 1;
	for (int i = 0; reads(m) && i < m->len; i++)
		m->buf[i] = value[i % 2];
	return answers ? ACK : ADDRESS_NACK;
}

/* The bit in register 3 of the port whose lines are low, if there is one. */
int ltc_low(void) { return KNOB(LTC_LOW) ? 0x100 >> KNOB(LTC_LOW) : 0; }

/* Register 0 has "connected" in bit 7 and "no attempt failed" in bit 2. Bit 5 of register 2 connects regardless. */
enum answer ltc4306(struct bus *b, struct i2c_msg *m)
{
	int reg = b->command[LTC] & 3;
	if (reads(m))
		return number(b, m, b->ltc[reg] | (reg == 3 ? (~ltc_low() & 0xf0) >> 4 : 0), 1);
	if (m->len < 2)
		return ACK;
	if (reg == 0)
		b->ltc[0] |= 0x04;
	else if (reg < 3)
		b->ltc[reg] = m->buf[1];
	else {
		int declined = b->ltc[2] & 0x20 ? 0 : m->buf[1] & ltc_low();
		b->ltc[3] = m->buf[1] & 0xf0 & ~declined;
		b->ltc[0] = 0x78 | (b->ltc[3] ? 0x80 : 0) | (declined ? 0 : 0x04);
	}
	return ACK;
}

/* A part that reads as zero, at the address where every LTC4306 takes writes while bit 2 of its register 2 is set. */
enum answer at_mass_write(struct bus *b, struct i2c_msg *m)
{
	if (reads(m))
		memset(m->buf, 0, m->len);
	else if (m->len && b->ltc[2] & 0x04) {
		b->command[LTC] = m->buf[0];
		ltc4306(b, m);
	}
	return ACK;
}

enum answer behind_ltc4306(struct bus *b, struct i2c_msg *m)
{
	int one = b->ltc[3] & 0x80, two = b->ltc[3] & 0x40;
	b->collided |= one && two;
	return one || two ? number(b, m, (one ? 21 : 0xff) & (two ? 62 : 0xff), 2) : ADDRESS_NACK;
}
