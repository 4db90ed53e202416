/* Uses every request of i2c-dev on the modelled wire's bus 1, and prints each result. */
#include "i2c.h"

static int fd;

static void command(const char *what, int read_write, int code, int size, union i2c_smbus_data data)
{
	int result = smbus(fd, read_write, code, size, &data);
	show(what, result);
	if (result == 0)
		dump(data.block, size == I2C_SMBUS_BLOCK_DATA || size >= I2C_SMBUS_I2C_BLOCK_BROKEN ? data.block[0] + 1 : 2);
}

static void commands(void)
{
	union i2c_smbus_data none = { .block = { 0 } };
	command("quick write", I2C_SMBUS_WRITE, 0, I2C_SMBUS_QUICK, none);
	command("quick read", I2C_SMBUS_READ, 0, I2C_SMBUS_QUICK, none);
	command("send byte", I2C_SMBUS_WRITE, 0x03, I2C_SMBUS_BYTE, none);
	command("receive byte", I2C_SMBUS_READ, 0, I2C_SMBUS_BYTE, none);
	command("write byte", I2C_SMBUS_WRITE, 0x00, I2C_SMBUS_BYTE_DATA, (union i2c_smbus_data){ .byte = 2 });
	command("read byte", I2C_SMBUS_READ, 0x00, I2C_SMBUS_BYTE_DATA, none);
	command("read word", I2C_SMBUS_READ, 0x8b, I2C_SMBUS_WORD_DATA, none);
	command("write word", I2C_SMBUS_WRITE, 0x21, I2C_SMBUS_WORD_DATA, (union i2c_smbus_data){ .word = 0x1234 });
	command("process call", I2C_SMBUS_WRITE, 0x88, I2C_SMBUS_PROC_CALL, (union i2c_smbus_data){ .word = 0x0102 });
	command("read block", I2C_SMBUS_READ, 0x99, I2C_SMBUS_BLOCK_DATA, none);
	command("write block", I2C_SMBUS_WRITE, 0x9a, I2C_SMBUS_BLOCK_DATA, (union i2c_smbus_data){ .block = { 2, 7, 8 } });
	command("empty block", I2C_SMBUS_WRITE, 0x9a, I2C_SMBUS_BLOCK_DATA, none);
	command("long block", I2C_SMBUS_WRITE, 0x9a, I2C_SMBUS_BLOCK_DATA, (union i2c_smbus_data){ .block = { 33 } });
	command("read I2C block", I2C_SMBUS_READ, 0x99, I2C_SMBUS_I2C_BLOCK_DATA, (union i2c_smbus_data){ .block = { 3 } });
	command("old I2C block", I2C_SMBUS_READ, 0x99, I2C_SMBUS_I2C_BLOCK_BROKEN, none);
	command("write I2C block", I2C_SMBUS_WRITE, 0x9a, I2C_SMBUS_I2C_BLOCK_DATA, (union i2c_smbus_data){ .block = { 1, 9 } });
}

static void combined(const char *what, struct i2c_msg *messages, int count)
{
	show(what, ioctl(fd, I2C_RDWR, &(struct i2c_rdwr_ioctl_data){ messages, count }));
}

int main(void)
{
	static unsigned char bytes[9000];
	unsigned long functions = 0;
	struct i2c_msg many[43];
	show("access", access("/dev/i2c-1", R_OK | W_OK));
	show("absent bus", open("/dev/i2c-99", O_RDWR));
	fd = open("/dev/i2c-1", O_RDWR);
	show("funcs", ioctl(fd, I2C_FUNCS, &functions));
	printf("%lx\n", functions);
	show("8-bit address", ioctl(fd, I2C_SLAVE, 0xa0));
	show("unknown request", ioctl(fd, 0x07ff, 0));
	show("retries", ioctl(fd, I2C_RETRIES, 2));
	for (int pec = 0; pec < 2; pec++) {
		ioctl(fd, I2C_PEC, pec);
		for (const char *address = "\x60\x33"; *address; address++) {
			show("address", ioctl(fd, I2C_SLAVE, *address));
			commands();
		}
	}
	ioctl(fd, I2C_SLAVE, 0x54);
	command("no PEC in the reply", I2C_SMBUS_READ, 0, I2C_SMBUS_WORD_DATA, (union i2c_smbus_data){ .word = 0 });
	show("write", write(fd, "\x01\x20", 2));
	show("read", read(fd, bytes, 6));
	dump(bytes, 6);
	show("read past the limit", read(fd, bytes, sizeof bytes));
	dump(bytes + 8188, 8);
	show("empty write", write(fd, "", 0));
	ioctl(fd, I2C_SLAVE, 0x55);
	show("data NACK", write(fd, "\0\0\1", 3));

	for (int index = 0; index < 43; index++)
		many[index] = (struct i2c_msg){ 0x54, I2C_M_RD, 1, bytes + index };
	combined("42 messages", many, 42);
	dump(bytes, 43);
	combined("43 messages", many, 43);
	combined("no messages", many, 0);
	combined("long message", (struct i2c_msg[]){ { 0x54, I2C_M_RD, 8193, bytes } }, 1);
	combined("second address absent", (struct i2c_msg[]){ { 0x54, I2C_M_RD, 1, bytes }, { 0x33, I2C_M_RD, 1, bytes + 8999 } }, 2);
	for (int extra = 0; extra < 3; extra++) {
		memset(bytes, 0, 40);
		bytes[0] = extra;
		combined("counted", (struct i2c_msg[]){ { 0x60, 0, 1, (unsigned char *)"\x99" }, { 0x60, I2C_M_RD | I2C_M_RECV_LEN, 34, bytes } }, 2);
		dump(bytes, 8);
	}
	return 0;
}
