/* The EEPROMs and the DDR5 hub. */
#include "wire.h"
#include <string.h>

enum { ROM_PAGE = 32 };

enum answer at24c32(struct bus *b, struct i2c_msg *m)
{
	if (now() < b->rom_ready)
		return ADDRESS_NACK;
	if (reads(m)) {
		for (int i = 0; i < m->len; i++, b->rom_at = (b->rom_at + 1) % ROM_SIZE)
			m->buf[i] = b->rom[b->rom_at];
	} else if (m->len >= 2) {
		int page = KNOB(ROM_PAGE) ?: ROM_PAGE;
		b->rom_at = (m->buf[0] << 8 | m->buf[1]) % ROM_SIZE;
		for (int i = 2; i < m->len; i++, b->rom_dirty = 1) {
			b->rom[b->rom_at] = m->buf[i];
			b->rom_at = b->rom_at / page * page + (b->rom_at + 1) % page;
		}
	}
	return ACK;
}

enum answer protected_at24c32(struct bus *b, struct i2c_msg *m)
{
	(void)b;
	if (reads(m))
		memset(m->buf, 0xaa, m->len);
	return !reads(m) && m->len > 2 ? DATA_NACK : ACK;
}

enum answer at24c02_behind_mux(struct bus *b, struct i2c_msg *m)
{
	int answers = 0, segments = open_segments(b);
	if (reads(m))
		memset(m->buf, 0xff, m->len);
	for (int s = 0; s < 16; s++) {
		if (!(segments >> s & 1))
			continue;
		answers++;
		for (int i = 0; i < m->len; i++)
			if (reads(m)) m->buf[i] &= b->fru[s][b->fru_at[s]++];
			else if (i) b->fru[s][b->fru_at[s]++] = m->buf[i];
			else b->fru_at[s] = m->buf[0];
	}
	b->collided |= answers > 1;
	return answers ? ACK : ADDRESS_NACK;
}

/* Data is programmed only if a STOP follows it. */
enum answer at24c02(struct bus *b, struct i2c_msg *m, int stops)
{
	uint8_t *at = &b->command[m->addr];
	for (int i = !reads(m); i < m->len; i++, ++*at)
		if (reads(m)) m->buf[i] = b->small[*at];
		else if (stops) b->small[*at] = m->buf[i];
	return ACK;
}

/* Its memory is at 0x80 and up, where each byte is the number of the page in register 0x0b. */
enum answer spd5118(struct bus *b, struct i2c_msg *m)
{
	uint8_t *at = &b->command[m->addr], *page = &b->page[m->addr];
	uint8_t registers[128] = { 0x51, 0x18, [0x0b] = *page, [0x31] = 0x80, [0x32] = 0x02 };
	if (!reads(m) && m->len > 1) {
		if (KNOB(SPD_WRITE_DISABLE))
			return ADDRESS_NACK;
		if (*at == 0x0b)
			*page = m->buf[1] & 7;
	}
	for (int i = 0; reads(m) && i < m->len; i++, ++*at)
		m->buf[i] = *at & 0x80 ? *page : registers[*at];
	return ACK;
}
