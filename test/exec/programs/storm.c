/* Writes the numbers below 200 to 0x50 under a storm of signals, again after each EINTR. With an argument, it has SA_RESTART. */
#include "i2c.h"
#include <signal.h>
#include <sys/time.h>

static volatile int signals;

static void count(int number) { signals += number == SIGALRM; }

int main(int arguments, char **unused)
{
	int fd = open("/dev/i2c-1", O_RDWR), restarts = arguments > 1;
	ioctl(fd, I2C_SLAVE, 0x50);
	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = count, .sa_flags = restarts ? SA_RESTART : 0 }, NULL);
	setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 300 }, { 0, 300 } }, NULL);
	for (unsigned char value = 0; value < 200;) {
		if ((value % 2 ? write(fd, &value, 1) : smbus(fd, I2C_SMBUS_WRITE, value, I2C_SMBUS_BYTE, NULL)) >= 0)
			value++;
		else if (errno != EINTR || restarts)
			return 1;
	}
	return signals == 0;
}
